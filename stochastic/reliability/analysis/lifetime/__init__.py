"""How long does the system last, and in which state does it fail?"""
