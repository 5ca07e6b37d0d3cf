"""Streams that are kept in memory, and the work on their bits.

data.py defines how they are held, and is the place to start. given.py packs a user's own bits, computed.py applies an
operation, and reading.py unpacks the result. sources.py and independence.py follow where random numbers came from.
"""
