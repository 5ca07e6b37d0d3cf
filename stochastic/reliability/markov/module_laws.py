"""The laws of the components that stand for modules in a static model.

Such a component's state is the outcome of the module's Markov chain. These classes ask the chain for its probabilities,
and name the module where the chain is too stiff to answer.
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

    timed = True

    def __init__(self, chain: Chain, label: str, where: str = "") -> None:
        """`where` is the module's place in its file. It is given for a module with repair, whose refusal is final."""
        self.chain, self.label, self.where = chain, label, where

    @property
    def top(self) -> int:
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
    """The law of a module with repair, which also has a long run."""

    def steady(self) -> tuple[float, ...]:
        with self._named():
            return self.chain.steady()

    def flows(self) -> np.ndarray | None:
        with self._named():
            # The flows are a dense matrix, with a row and a column for each outcome.
            return self.chain.flows() if self.top < MAX_CHAIN_OUTCOMES else None


class LowestSoFar:
    """The law of the lowest state that a module has been in. `kept[j]` works until it first falls to j or below."""

    def __init__(self, kept: Sequence[ModuleLaw]) -> None:
        self.kept, self.top, self.timed = kept, len(kept), True

    def states_at(self, times: np.ndarray) -> np.ndarray:
        return between_tails(*np.array([law.states_at(times) for law in self.kept]).T)
