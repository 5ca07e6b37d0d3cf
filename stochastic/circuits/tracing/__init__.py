"""Tracing calls a user's function on streams without bits, and keeps its operations as a graph.

graph.py defines that graph. registers.py finds the shapes and ranges of a loop's registers, indexing.py describes an
index cheaply, and checkpoint_key.py hashes a graph.
"""
