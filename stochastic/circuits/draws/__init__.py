"""Draws the bits of an encoder's streams.

draws.py describes what one call of an encoder makes, and is the place to start. The random bits come from comparator.py
for arrays, and from single.py for one stream. correlated.py nests new streams with old ones. fixed.py and numbers.py
have the sequences that are not random, such as a counter's.
"""
