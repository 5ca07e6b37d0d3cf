"""Markov chains for modules whose parts are repaired."""
