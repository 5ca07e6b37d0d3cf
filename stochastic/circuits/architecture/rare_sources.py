"""Finds a source that fires too seldom for an interval from the repeats to be trusted.

Such an interval knows only what the repeats have shown. A source that never fired has shown nothing, and yet it may
set a latch or carry a large weight. A source is reported if it should fire only a few times in all repeats, and if
those few times could move the mean by a fair part of the interval.
"""

import math
from collections.abc import Sequence

import numpy as np

from stochastic.circuits.draws.draws import RandomDraw, Uniform
from stochastic.circuits.faults.sites import FaultDraw
from stochastic.circuits.schedule.copies import Copies, axes_of_copies
from stochastic.circuits.tracing.graph import Node

_FEWEST_FIRINGS = 10  # With fewer in all repeats, their count is too skewed for Student's interval.
_SHARE_OF_WIDTH = 1 / 4  # An effect below this share of an interval's width is too small to matter.
_MANY_ALIKE = 16  # Where so many elements of one array meet, those that fire show what the others would do.
_RARE_FOR_A_BIT = 1 / 100  # A two-state output is skewed only by rarer sources, since Wilson's interval serves it.


def rare_chance(
    output: Node, behind: Sequence[Node], size: np.ndarray, part: range, repeats: int, interval: np.ndarray
) -> float | None:
    """Looks for a source that fires too seldom. It gives the chance of a firing at one position, or else None.

    `behind` has the nodes that feed the output, and `part` the positions that it counts. `size` and `interval` are
    those of its elements.
    """
    widths = (interval[:, 1] - interval[:, 0])[size > 0]
    has_feedback = any(node.name == "register" for node in behind)
    positions = part.stop if has_feedback else len(part)
    # One firing can change the output at every later position, or without feedback once more for each delay.
    reach = positions if has_feedback else 1 + sum(node.name == "delay" for node in behind)
    gain = reach * size.max(initial=0)
    if gain <= 1:  # The interval allows for a few counts that are off by one.
        return None
    # A source rarer than `least` has too small an effect, and one more frequent than `most` has shown its effect.
    least = _SHARE_OF_WIDTH * widths.min() / gain
    most = min(_FEWEST_FIRINGS / (positions * repeats), _RARE_FOR_A_BIT if size.max() <= 1 else 1 / 2)

    copies = None
    for node in behind:
        chances = _chances(node)
        if chances is None or not ((least < chances) & (chances < most)).any():
            continue
        copies = copies or Copies(tuple(axes_of_copies(behind, output)))
        together = _with_its_neighbours(chances, copies.shape(node))
        is_rare = (least < chances) & (together < most)
        if is_rare.any():
            return float(chances[is_rare].max())
    return None


def _chances(node: Node) -> np.ndarray | None:
    """Gives the chance of the rarest state of each element of a source. For other nodes it gives None."""
    if isinstance(node.setting, FaultDraw):  # These may be too many to list.
        rate = node.setting.rate
        return np.broadcast_to(min(rate, 1 - rate) or 1, node.shape)
    if isinstance(node.setting, RandomDraw) and not isinstance(node.setting, Uniform):
        masses = -np.diff(node.setting.probabilities(), axis=0, prepend=1, append=0)
        return np.where(masses > 0, masses, 1).min(axis=0)
    if node.name not in ("less", "equal"):
        return None
    # A uniform number that is compared with a constant is a source too.
    numbers, constant = sorted(node.inputs, key=lambda x: x.name == "constant")
    if not isinstance(numbers.setting, Uniform) or constant.name != "constant":
        return None
    values = numbers.span.top + 1
    below = constant.setting + (constant is node.inputs[0]) if node.name == "less" else 1
    return np.broadcast_to(np.minimum(below, values - below) / values, node.shape)


def _with_its_neighbours(chances: np.ndarray, copy_shape: tuple[int, ...]) -> np.ndarray:
    """Adds up the chances within each copy, if a copy has many elements.

    A *copy* is a part of the circuit that is independent of the rest, such as the work for one image of a batch.
    """
    if math.prod(copy_shape) < _MANY_ALIKE:
        return chances
    axes = tuple(axis for axis, size in enumerate(copy_shape) if size > 1)
    return chances.sum(axis=axes, keepdims=True, where=chances < 1)
