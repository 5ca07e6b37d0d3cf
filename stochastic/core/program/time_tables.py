"""Functions as data: the piecewise linear tables through which any distribution is drawn on every back end.

An argument is a single-precision float from 2^-72 to 2^8. Each octave of arguments is cut into a power of two of equal
pieces, as many as the function needs there, so the argument's own bits name its piece.

A table is one word for each octave, and then two times for each piece. An octave's word holds the number of its first
piece from bit 8 up, and below that how many of the argument's low bits lie within a piece. A piece has its first value,
and its rise for each unit of those low bits.
"""

from collections.abc import Callable

import numpy as np

from stochastic.core.program.times import MANTISSA_BITS, TABLE_FIRST, TABLE_OCTAVES, Precision

Function = Callable[[np.ndarray], np.ndarray]

_FEWEST_BITS, _MOST_BITS = 2, 14  # an octave has from 2^2 to 2^14 pieces
_ROUNDING = 1e-15  # relative errors this small are the function's own noise
OCTAVES = np.ldexp(1.0, np.arange(TABLE_OCTAVES) + (TABLE_FIRST >> MANTISSA_BITS) - 127)  # the first argument of each


def tabulate(function: Function, tolerances: np.ndarray, precision: Precision) -> np.ndarray:
    """The table, as uint64 words.

    An octave's pieces are halved until the line is right at the middle of each, where "right" means the function's
    value at an argument that is off by the octave's relative tolerance. So a narrow distribution keeps its shape too.
    """

    def values_at(octaves: np.ndarray, fractions: np.ndarray) -> np.ndarray:
        arguments = np.multiply.outer(OCTAVES[octaves], 1 + fractions)
        with np.errstate(all="ignore"):
            values = function(arguments.ravel()).reshape(arguments.shape)
        return np.clip(values, precision.shortest, precision.longest)

    finished: dict[int, np.ndarray] = {}
    rough = np.arange(TABLE_OCTAVES)
    knots = values_at(rough, np.linspace(0, 1, 2 ** (_FEWEST_BITS - 1) + 1))
    for bits in range(_FEWEST_BITS, _MOST_BITS + 1):
        middles = values_at(rough, np.arange(1, 2**bits, 2) / 2**bits)
        errors = np.abs(middles - (knots[:, :-1] + knots[:, 1:]) / 2) / 4  # halving a piece quarters its error
        with np.errstate(invalid="ignore"):  # an infinite tolerance on a flat piece gives NaN, which only refines it
            allowed = tolerances[rough, None] * 2 ** (bits - 1) * np.abs(np.diff(knots)) + _ROUNDING * middles
        knots = np.insert(knots, np.arange(1, knots.shape[1]), middles, axis=1)
        is_done = (errors <= allowed).all(axis=1) | (bits == _MOST_BITS)
        finished.update(zip(rough[is_done].tolist(), knots[is_done], strict=True))
        rough, knots = rough[~is_done], knots[~is_done]
        if not len(rough):
            break
    return _packed([finished[octave].astype(precision.real) for octave in range(TABLE_OCTAVES)])


def _packed(octaves: list[np.ndarray]) -> np.ndarray:
    pieces = np.array([len(knots) - 1 for knots in octaves])
    shifts = MANTISSA_BITS - np.log2(pieces).astype(int)
    headers = (np.cumsum(pieces) - pieces) << 8 | shifts
    starts = np.concatenate([knots[:-1] for knots in octaves])
    rises = np.ldexp(np.concatenate([knots[1:] for knots in octaves]) - starts, -np.repeat(shifts, pieces))
    rises[np.abs(rises) < np.finfo(rises.dtype).tiny] = 0  # as a GPU would read it
    return np.concatenate([headers.astype(np.uint64), np.column_stack([starts, rises]).ravel().view(np.uint64)])
