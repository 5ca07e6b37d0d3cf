"""Makes Markov chains for *plants*, which are modules whose parts are repaired.

mended.py finds a model's plants. gauges.py says what the static gates see of a plant, and kinds.py finds the copies
that are alike. rows.py says how a state is written, and counts.py lists the states and their moves.
"""
