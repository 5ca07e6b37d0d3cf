"""Solves Markov chains.

continuous.py and leaps.py work in continuous time, for the modules of a model. powers.py and stationary.py work in
discrete time, for the registers of a circuit.
"""
