"""A schedule: what runs on each window of time, for one copy of a circuit.

A *window* is an array of rows by copies by words, and a *row* holds one stored wire for a stretch of time. The
sources are drawn into their rows first. The steps then run in order, and the outputs' rows are counted or stored.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from stochastic.circuits.draws.draws import Draw
from stochastic.circuits.operations.spans import Span
from stochastic.circuits.schedule.copies import Placement
from stochastic.circuits.schedule.loops import Looped
from stochastic.core.program.circuits import GateTable
from stochastic.core.program.products import Products


class Source(NamedTuple):
    """A node whose bits are drawn into rows of the window before the steps run."""

    number: int  # that of its node in the graph, by which a run finds its `Draw`
    placement: Placement
    rows: slice  # They go by plane and element.


class Delay(NamedTuple):
    """A step that copies rows, whole words later. It keeps the last words of each window for the next."""

    placement: Placement
    given: np.ndarray  # the rows that it reads, by element and digit
    first_rows: dict[int, int]  # for each number of words, where the delayed rows begin


class Output(NamedTuple):
    """Says which rows hold one copy of an output, and where that copy lies in the whole array."""

    rows: np.ndarray  # by element and digit
    placement: Placement
    shape: tuple[int, ...]
    span: Span


Step = GateTable | Delay | Looped | Products


@dataclass
class Schedule:
    """One copy of a circuit. Only `values` belongs to a single run, and later runs share all the rest."""

    copies: int  # in one repeat
    rows: int = 0
    sources: list[Source] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)
    memories: list[Delay | Looped] = field(default_factory=list)  # the steps that keep something, in the graph's order
    outputs: list[Output] = field(default_factory=list)
    common: "Schedule | None" = None  # It works out the common sides of all `Products`. Each repeat is one copy of it.
    values: Sequence[Any] = ()  # by the number of a node: a source's `Draw`, or the array at which a register starts

    @property
    def draws(self) -> list[Draw]:
        return [value for value in self.values if isinstance(value, Draw)]
