"""Which failure rate do field data show?"""
