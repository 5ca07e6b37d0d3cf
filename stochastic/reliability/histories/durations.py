"""Draws durations from many distributions at once, through the quantile tables that sampled failure times use.

A standard exponential variate is read as a cumulative hazard. Its leading bits name a piece of its distribution's
table, and on each piece the duration is a straight line. So a draw costs the same under any law.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from stochastic.core.program.time_tables import OCTAVES, tabulate
from stochastic.core.program.times import DOUBLE, MANTISSA_BITS, TABLE_OCTAVES
from stochastic.core.progress import check_time
from stochastic.reliability.failure_times.lives import Quantiles, standardised
from stochastic.reliability.laws.distributions import Distribution, Exponential

# No duration is shorter than this, so that one of length 0 can still be held up by a crew.
INSTANT = 1e-100
# No duration is much longer than this, which is also the mean of a phase that never ends.
ENDLESS = 1e100

_FRACTION_BITS = 52  # of a double
_FIRST_OCTAVE = int(OCTAVES[:1].view(np.int64)[0]) >> _FRACTION_BITS
# The tables are this many times coarser than those of failure times, so that they stay in the processor's cache.
# Their error, 4e-6 of the hazard, would show only in about 1e11 draws.
_COARSER = 16
_UNIT_EXPONENTIAL = Exponential(1.0)


class Durations:
    """The distributions of a system's phases, by the phases' numbers. None stands for a phase that never ends."""

    def __init__(self, distributions: Sequence[Distribution | None]) -> None:
        shapes, scales = zip(*map(_shape_and_scale, distributions), strict=True)
        numbers = {shape: number for number, shape in enumerate(dict.fromkeys(shapes))}
        self._scales = np.clip(scales, INSTANT, ENDLESS)
        self._are_exponential = list(numbers) == [_UNIT_EXPONENTIAL]
        # The tables follow one another. A hazard's exponent plus this offset is its octave's place among them all.
        self._offsets = np.array([numbers[shape] for shape in shapes]) * TABLE_OCTAVES - _FIRST_OCTAVE
        shifts, bases, intercepts, slopes = zip(*map(_lines, numbers), strict=True)
        firsts = np.cumsum([0, *map(len, slopes[:-1])])
        self._shifts, self._bases = np.concatenate(shifts), (np.array(bases) + firsts[:, None]).ravel()
        self._intercepts, self._slopes = np.concatenate(intercepts), np.concatenate(slopes)

    def at_hazards(self, phases: np.ndarray, hazards: np.ndarray) -> np.ndarray:
        """How long each of these phases lasts, if it ends when its cumulative hazard has grown by so much."""
        if self._are_exponential:
            return hazards * self._scales.take(phases)
        bits = np.maximum(hazards, OCTAVES[0]).view(np.int64)
        octaves = (bits >> _FRACTION_BITS) + self._offsets.take(phases)
        pieces = (bits >> self._shifts.take(octaves)) + self._bases.take(octaves)
        lengths = self._slopes.take(pieces) * hazards + self._intercepts.take(pieces)
        return np.clip(lengths * self._scales.take(phases), INSTANT, ENDLESS)


def _shape_and_scale(distribution: Distribution | None) -> tuple[Distribution, float]:
    """Distributions that differ only in their scale share the table of their shape."""
    if distribution is None:
        return _UNIT_EXPONENTIAL, ENDLESS
    if isinstance(distribution, Exponential):
        return _UNIT_EXPONENTIAL, 1 / distribution.rate
    return standardised(distribution)


@lru_cache(maxsize=256)
def _lines(shape: Distribution) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """A table from `time_tables.py`, unpacked for hazards in double precision.

    A hazard's piece is its bits, shifted right by its octave's shift, plus its octave's base. The results are the
    shifts and the bases of the octaves, and the intercepts and the slopes of the pieces.
    """
    check_time()
    quantiles = Quantiles(shape)
    words = tabulate(quantiles, _COARSER * quantiles.tolerances(), replace(DOUBLE, longest=ENDLESS))
    first_pieces, low_bits = np.divmod(words[:TABLE_OCTAVES].astype(np.int64), 256)
    starts, rises = words[TABLE_OCTAVES:].view(float).reshape(-1, 2).T
    octave_of = np.repeat(np.arange(TABLE_OCTAVES), 1 << (MANTISSA_BITS - low_bits))
    unit = np.ldexp(OCTAVES[octave_of], -MANTISSA_BITS)  # what the lowest bit of a single-precision hazard is worth
    first_hazards = OCTAVES[octave_of] + unit * (
        (np.arange(len(starts)) - first_pieces[octave_of]) << low_bits[octave_of]
    )
    shifts = low_bits + _FRACTION_BITS - MANTISSA_BITS
    bases = first_pieces - (OCTAVES.view(np.int64) >> shifts)
    return shifts, bases, starts - rises / unit * first_hazards, rises / unit
