"""Which combinations of failures end the system?"""
