"""The errors for a module that can't be solved."""

from stochastic.core.solver.deadline import Unsolved


class NoChain(Unsolved):
    """A dynamic module can't be solved as a Markov chain. Its caller adds the place and the remedy."""


class TooLarge(NoChain):
    """A dynamic module has a Markov chain, but that chain is past a limit."""
