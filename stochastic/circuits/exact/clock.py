"""The clock of a cone, which stands for the position in time.

Two things in a circuit depend on the position. A delay gives 0 until it has filled, and a fixed sequence (a counter, an
LFSR or a stored stream) has its own value at each position. So the clock counts up until the longest delay has filled,
and from there it goes round with the period that all the fixed sequences share. With a delay of 2 and a period of 3,
it reads 0, 1, 2, 3, 4, 2, 3, 4, and so on.

A cone and the time that is asked about go in. The values of the fixed sequences come out, and so does the share of
that time for which the clock shows each reading. A cone without registers has no other state than its clock.
"""

import math
from enum import Enum
from typing import NamedTuple

import numpy as np

from stochastic.circuits.draws.draws import Draw
from stochastic.circuits.draws.fixed import FixedDraw, FixedLfsr
from stochastic.circuits.exact.cone import Cone
from stochastic.circuits.stored.planes import unpacked, words_for
from stochastic.core.engine.backends import REFERENCE, open_backend
from stochastic.core.errors import LimitError
from stochastic.core.limits import MAX_EXACT_POSITIONS

_MOST_VALUES = 16 * MAX_EXACT_POSITIONS  # One fixed sequence has at most this many values, over all its elements.


class Endless(Enum):
    """What becomes of an output's positions as the length grows without end."""

    LONG_RUN = "ever more positions"
    LATE = "a few positions, ever later"


Time = range | Endless  # These are the positions that a mean is taken over.


class FixedValues(NamedTuple):
    """The values of those elements of a fixed sequence that a cone reads."""

    elements: np.ndarray  # Their flat indices rise.
    values: np.ndarray  # It has a row for each of these elements, and a column for each position.


def no_limit() -> LimitError:
    return LimitError("its state goes round in a cycle, so its last positions have no limit without a length")


class Clock:
    """It reads 0 at first. After `end - 1` it returns to `filled`, the position at which every delay has filled."""

    def __init__(self, cone: Cone, time: Time) -> None:
        self._lags = cone.lags
        self._time = time
        self.filled = max(cone.lags)
        self.period = math.lcm(*map(_period_of, cone.fixed))
        if isinstance(time, range):
            self.period = min(self.period, time.stop - self.filled)
        self.end = self.filled + self.period
        self.sequences = {draw: self._values_of(draw, np.unique(reads)) for draw, reads in cone.fixed.items()}

    def _values_of(self, draw: Draw, elements: np.ndarray) -> FixedValues:
        if self.period > MAX_EXACT_POSITIONS or self.end * len(elements) > _MOST_VALUES:
            raise LimitError(
                f"its counters, LFSRs and stored streams don't repeat within the limit of {MAX_EXACT_POSITIONS:,} "
                f"positions, or {_MOST_VALUES:,} in all the elements of one"
            )
        planes = np.zeros((draw.planes, len(elements), words_for(self.end)), np.uint64)
        fill = draw.rows(open_backend(REFERENCE), np.zeros_like(elements), elements)
        fill(0, planes)
        weights = draw.weights or [1] * draw.planes
        values = sum(np.int64(weight) * unpacked(plane) for weight, plane in zip(weights, planes, strict=True))
        return FixedValues(elements, np.asarray(values))

    def shares(self) -> tuple[np.ndarray, np.ndarray]:
        """Gives the readings that occur, and each one's share of the time."""
        time = self._time
        repeating = np.arange(self.filled, self.end)
        if not isinstance(time, range):
            if time is Endless.LATE and self.period > 1:
                raise no_limit()
            return repeating, np.full(self.period, 1 / self.period)
        # Without fixed sequences nothing changes between one delay's filling and the next, so one reading will do.
        edges = np.arange(self.filled + 1) if self.sequences else np.array(sorted(self._lags))
        early_counts = np.diff(edges.clip(time.start, time.stop))
        repeating_counts = self._times_shown(repeating, time.stop) - self._times_shown(repeating, time.start)
        readings = np.append(edges[:-1], repeating)
        counts = np.append(early_counts, repeating_counts)
        return readings[counts > 0], counts[counts > 0] / len(time)

    def _times_shown(self, readings: np.ndarray, stop: int) -> np.ndarray:
        """Counts how often the clock shows each of these repeating readings before the position `stop`."""
        return np.maximum(0, -((readings - stop) // self.period))


def _period_of(draw: Draw) -> int:
    """Gives a fixed sequence's period. The length stands in for that of a stored stream, and of a very wide LFSR."""
    if isinstance(draw, FixedDraw) and draw.period:
        return draw.period
    if not isinstance(draw, FixedLfsr) or 2**draw.planes > MAX_EXACT_POSITIONS:
        return draw.length
    # The register is linear and invertible, so all its states come back when the state 1 does.
    values = draw.register.values(np.ones(1, np.uint64), 2**draw.planes).ravel()
    return int(np.flatnonzero(values == 1)[1])
