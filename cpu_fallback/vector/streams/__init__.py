"""Vector code for arrays of streams in memory. It draws them, runs gates and machines on them, and counts them.

core/program/streams.py says what each operation does, and kernel.py picks the code for it. A *plane* holds one bit for
each position of some streams, with a *row* of words for each stream. A *quad* is four words of a row.
"""
