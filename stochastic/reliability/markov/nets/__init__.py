"""Markov chains for modules in which the order of failures matters."""
