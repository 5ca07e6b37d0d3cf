"""How does the error fall with the length?"""
