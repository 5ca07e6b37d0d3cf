"""Solvers for Markov chains.

`continuous` and `leaps` work in continuous time, and `powers` and `stationary` in discrete time.
"""
