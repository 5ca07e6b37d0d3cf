"""How much does the system deliver?"""
