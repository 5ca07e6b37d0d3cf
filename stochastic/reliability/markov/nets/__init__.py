"""Makes Markov chains for modules in which the order of failures matters.

build.py turns a module into a `Net` of numbered nodes (net.py). explore.py lists the net's states, many at a time.
moves.py says what a failure leads to, and forget.py and symmetry.py merge states that have the same future.
"""
