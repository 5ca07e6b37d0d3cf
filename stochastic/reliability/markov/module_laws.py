"""The laws of the components that stand for modules in a static model.

A *module* is a part of a model that is solved on its own, as a Markov chain. One component then takes its place. That
component's state is the chain's *outcome*, which is a group of chain states that look alike to the rest of the model.
A *law* gives the probability of each state at any time. These laws ask the chain, and name the module in the error if
the chain is too stiff, which means that its rates lie too far apart.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from stochastic.core.chains.continuous import Chain
from stochastic.core.chains.leaps import TooStiff
from stochastic.core.errors import LimitError
from stochastic.core.limits import MAX_CHAIN_OUTCOMES
from stochastic.reliability.laws.repair import Mended
from stochastic.reliability.laws.stages import between_tails
from stochastic.reliability.markov.refusals import NoChain
from stochastic.reliability.model.dynamics import USE_HISTORIES


class ModuleLaw:
    """The law of a module's outcome. Laws with the same chain are equal, so that chain is evaluated only once."""

    timed = True  # The probabilities depend on the time.

    def __init__(self, chain: Chain, label: str, where: str = "") -> None:
        """`where` is the module's place in its file. It is given for a module with repair.

        With `where`, a chain that is too stiff ends in a `LimitError`. Without it, `NoChain` is raised, which a caller
        may catch in order to sample failure times instead.
        """
        self.chain, self.label, self.where = chain, label, where

    @property
    def top(self) -> int:
        """The highest outcome. The matrix `seen` has a row for each outcome."""
        return self.chain.seen.shape[0] - 1

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ModuleLaw) and other.chain is self.chain

    def __hash__(self) -> int:
        return hash(self.chain)

    def states_at(self, times: np.ndarray) -> np.ndarray:
        with self._named():
            return self.chain.at(times)

    @contextmanager
    def _named(self) -> Iterator[None]:
        try:
            yield
        except TooStiff as error:
            problem = f"the Markov chain of {self.label} {error}"
            if self.where:
                raise LimitError(f"{self.where}: {problem}; {USE_HISTORIES}") from None
            raise NoChain(problem) from None


class MendedModule(ModuleLaw, Mended):
    """The law of a module with repair, which also has probabilities in the steady state."""

    def steady(self) -> tuple[float, ...]:
        with self._named():
            return self.chain.steady()

    def flows(self) -> np.ndarray | None:
        """Gives the steady frequency of moves from each outcome to each other, or None if that matrix is too large."""
        with self._named():
            return self.chain.flows() if self.top < MAX_CHAIN_OUTCOMES else None


class LowestSoFar:
    """The law of the lowest state that a module has been in.

    `kept[j]` is a law with two states. It is 1 while the module has always stayed above state j, and 0 ever after.
    """

    def __init__(self, kept: Sequence[ModuleLaw]) -> None:
        self.kept, self.top, self.timed = kept, len(kept), True

    def states_at(self, times: np.ndarray) -> np.ndarray:
        has_fallen, has_stayed_above = np.array([law.states_at(times) for law in self.kept]).T  # each by time and j
        return between_tails(has_fallen, has_stayed_above)
