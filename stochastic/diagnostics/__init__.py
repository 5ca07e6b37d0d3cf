"""Which back ends work here?"""
