"""Which component matters most?"""
