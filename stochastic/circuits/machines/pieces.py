"""Runs a state machine over streams, in parallel even where there is only one long stream.

Many streams can simply run side by side. A few long ones are cut into pieces, but then the state at the start of each
piece isn't known. Three ways of finding it are tried in turn, and all give the bits of a plain loop:

- Most machines forget where they began. So a piece's first state is guessed from the end of the piece before, and the
  pieces that turn out to have begun wrongly are run again.
- For a machine that doesn't forget, such as a toggle, every piece is run from every state. Following those results from
  piece to piece gives the true first states.
- If the machine has too many states for that, the pieces are run one after another.

A `grid` has the first word of each piece, with a row for each stream.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from stochastic.core.program.streams import Plane, StepTable, StreamKernels

_LEAST_PIECE = 32  # A piece has at least this many words.
_MOST_PIECES = 2**12  # One stream is cut into at most this many pieces.
_WARM_UP = 16  # A guess comes from running the last sixteenth of the piece before.
# This takes the first word of some pieces, their size and their first states, and gives their last states.
_Step = Callable[[np.ndarray, int, np.ndarray], np.ndarray]


def run_machine(kernels: StreamKernels, table: StepTable, start: int, inputs: Sequence[Plane], words: int) -> Plane:
    """Gives the output planes. Each input plane is flat, and holds streams of `words` words end to end.

    A GPU gives None where it would have to run a few long streams with only one thread for each.
    """
    total = len(inputs[0])
    outputs = kernels.empty((table.outputs, total))
    step = partial(kernels.step, table, inputs, outputs)
    firsts = np.arange(0, total, words)
    states = np.full(len(firsts), start)
    wanted, gain = kernels.parallelism(table, total)
    pieces_each = min(-(-wanted // max(1, len(firsts))), _MOST_PIECES)
    while (pieces := min(pieces_each, words // _LEAST_PIECE)) > 1:  # What equal pieces leave over is cut again.
        # A piece is an odd number of cache lines long, so that the pieces don't compete for one set of the cache.
        size = (words // pieces - 8) // 16 * 16 + 8
        grid = firsts[:, None] + size * np.arange(pieces)
        ends = _by_guessing(step, grid, size, states)
        if ends is None and table.states <= min(gain, pieces):
            ends = _by_composing(step, grid, size, states, table.states)
        if ends is None and kernels.backend.is_device and len(firsts) < gain:
            return None
        states = _in_turn(step, grid, size, states) if ends is None else ends
        firsts, words = firsts + size * pieces, words - size * pieces
    if words:
        step(firsts, words, states)
    return outputs


def _by_guessing(step: _Step, grid: np.ndarray, size: int, starts: np.ndarray) -> np.ndarray | None:
    """Runs the pieces from guessed states, and gives each stream's last state.

    It gives up with None if the number of wrong guesses doesn't at least halve in each round.
    """
    begins = np.repeat(starts[:, None], grid.shape[1], axis=1)
    warm_up = 4 * max(1, size // _WARM_UP // 4)  # Kernels prefer multiples of four words.
    guesses = step((grid + size - warm_up).ravel(), warm_up, begins.ravel()).reshape(grid.shape)
    begins[:, 1:] = guesses[:, :-1]
    ends = np.empty_like(begins)
    is_due = np.ones(grid.shape, bool)
    allowed = grid.size  # The first guesses may all be wrong, since the next round has a whole piece as its warm-up.
    while is_due.any():
        ends[is_due] = step(grid[is_due], size, begins[is_due])
        is_due[:, 0] = False
        is_due[:, 1:] = begins[:, 1:] != ends[:, :-1]
        begins[:, 1:] = ends[:, :-1]
        if is_due.sum() > allowed:
            return None
        allowed = int(is_due.sum()) // 2
    return ends[:, -1].copy()


def _by_composing(step: _Step, grid: np.ndarray, size: int, starts: np.ndarray, states: int) -> np.ndarray:
    """Runs each piece from every state, and then once more from its true state. Gives each stream's last state."""
    maps = np.empty((states, *grid.shape), np.int32)
    for state in range(states):
        maps[state] = step(grid.ravel(), size, np.full(grid.size, state)).reshape(grid.shape)
    begins = np.repeat(starts[:, None], grid.shape[1], axis=1)
    streams = np.arange(len(grid))
    for piece in range(grid.shape[1] - 1):
        begins[:, piece + 1] = maps[begins[:, piece], streams, piece]
    return step(grid.ravel(), size, begins.ravel()).reshape(grid.shape)[:, -1].copy()


def _in_turn(step: _Step, grid: np.ndarray, size: int, states: np.ndarray) -> np.ndarray:
    for firsts in grid.T:
        states = step(firsts, size, states)
    return states
