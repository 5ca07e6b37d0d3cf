"""Puts off storing a gate's output until something needs its bits.

The products of a layer, or of every pair, are far more than their factors, and are mostly just counted. Counting them
as they are worked out spares writing them to memory and reading them back. A `Gated` describes such an output: it has
the gate's plan and its input planes. The many streams of one shared source wait in the same way. They are rows of a
small table (a `Tabled`), behind a gate that only passes its input on.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from stochastic.circuits.stored.planes import cleared
from stochastic.circuits.stored.storage import Storage
from stochastic.core.program.plan import evaluate, planes_plan
from stochastic.core.program.streams import Gated, Plane, Tabled

_MOST_KEPT = 1.25  # Waiting keeps the inputs in memory, so they may be at most this many times the output's size.
_PASS_ON = planes_plan(1)


def gate_planes(storage: Storage, gated: Gated, length: int) -> Sequence[Plane]:
    """Gives a gate's output planes. They are deferred where that pays, and else stored at once."""
    kept = sum(plane.size for plane in gated.planes.values())
    if gated.plan.outputs == 1 and kept <= _MOST_KEPT * math.prod(gated.shape) and storage.kernels.defers(gated):
        return Deferred(storage, gated, length)
    return _stored(storage, gated, length)


def tabled_planes(storage: Storage, tabled: Tabled, length: int) -> Sequence[Plane]:
    return Deferred(storage, Gated(_PASS_ON, {(0, 0): tabled}, tabled.shape), length)


def operands(planes: Sequence[Plane]) -> Iterable[Plane | Tabled]:
    """Gives a stream's planes as inputs for a gate. A table stays a table, since gates can read it as it is."""
    gated = planes.gated if isinstance(planes, Deferred) else None
    return gated.planes.values() if gated and gated.plan is _PASS_ON else planes


def _stored(storage: Storage, gated: Gated, length: int) -> tuple[Plane, ...]:
    old = set(map(id, gated.planes.values()))
    with storage.backend.active():
        planes = [plane if id(plane) in old else cleared(plane, length) for plane in storage.kernels.gate(gated)]
    return storage.spread(planes, gated.shape)


class Deferred(Sequence[Plane]):
    """The one plane of a two-state stream. Taking it out stores it, and `gated` is None from then on."""

    def __init__(self, storage: Storage, gated: Gated, length: int) -> None:
        self.shape = gated.shape
        self._storage, self._length = storage, length
        self._content: Gated | tuple[Plane, ...] = gated

    @property
    def gated(self) -> Gated | None:
        content = self._content
        return content if isinstance(content, Gated) else None

    def __len__(self) -> int:
        return 1

    def __getitem__(self, index: Any) -> Any:
        content = self._content
        if isinstance(content, Gated):
            self._storage.check_memory(math.prod(self.shape[:-1]), self._length, 1)
            content = self._content = _stored(self._storage, content, self._length)
        return content[index]


def deferred_ones(storage: Storage, gated: Gated, length: int) -> np.ndarray:
    """Counts the ones of each deferred stream, as doubles.

    Past the length all inputs are 0. If the gate makes a 1 of that, those positions are taken off the count.
    """
    ones = storage.kernels.ones(gated, float)
    if length % 64 and evaluate(gated.plan, lambda *_: 0, lambda: 0)[0]:
        ones -= -length % 64
    return ones
