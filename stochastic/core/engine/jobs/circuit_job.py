"""What the engine asks of a user's own circuit. rounds.py adds it up."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np

from stochastic.core.program.backend import Backend
from stochastic.core.program.encodings import Encoding

if TYPE_CHECKING:
    from stochastic.core.engine.tally import Tally


class CircuitJob(ABC):
    """Its tally's counts have a column for each copy, and its length is that of each."""

    length: int
    encoding: Encoding
    replicates = 1  # a result needs this many positions

    @property
    def end(self) -> int:
        return self.length

    @property
    @abstractmethod
    def steps(self) -> int:
        """The operations that one GPU thread would run in turn."""

    @property
    @abstractmethod
    def stands_alone(self) -> bool:
        """Whether a range of time needs no memory."""

    @abstractmethod
    def work(self) -> float:
        """In the unit of `Job.work`."""

    @abstractmethod
    def groups(self, workers: int, least_blocks: int) -> list[range]:
        """The copies, shared out for so many workers of this appetite."""

    @abstractmethod
    def runner(self, backend: Backend) -> Any:
        """Its `count` takes a start, a stop, a group and the group's memory."""

    @abstractmethod
    def trial(self, backend: Backend) -> np.ndarray:
        """A few counts, for comparing one back end with another."""

    @abstractmethod
    def nothing(self) -> "Tally": ...

    @abstractmethod
    def memory_of(self, tally: "Tally", copies: range) -> Any: ...

    @abstractmethod
    def saved(self, tally: "Tally") -> list[np.ndarray]:
        """The counts and the memory, in a form that doesn't depend on how the circuit was compiled or shared out."""

    @abstractmethod
    def restored(self, arrays: list[np.ndarray], length: int) -> "Tally": ...
