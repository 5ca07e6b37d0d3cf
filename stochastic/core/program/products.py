"""A sum of products as one step of a circuit: a batch of matrix products whose entries are rows of bits.

At each position, an output counts the terms that are 1, where term k is a function of entry k of a left *line* and
entry k of a right line. In a dense layer the left line is an image's pixels, and each right line is a neuron's weights.
`plain_products` is the definition, and the back ends have quicker kernels that give the same bits.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from stochastic.core.program.backend import Backend
from stochastic.core.program.memo import Memo
from stochastic.core.program.plan import Plan, evaluate
from stochastic.core.program.streams import Plane

LEFT, RIGHT = range(2)  # the sources of a term's plan
_MOST_TERM_WORDS = 2**21  # `plain_products` holds this many words of terms at one time.


@dataclass(frozen=True, eq=False)
class Products:
    """One step that counts terms. It lists the rows that each side reads, and the rows that take the counts.

    The left side's rows are always the window's. So are the right side's, unless it `is_common`.
    A common side is the same in all copies of one repeat, as a layer's weights are for all images. It is worked out
    once for them all, in a second window that has a column for each repeat in place of each copy.
    """

    term: Plan  # It has one output, and its plane (LEFT, i) is plane i of the left side.
    left: np.ndarray  # int32 rows, by plane, batch, line and term. Either side may have no planes.
    right: np.ndarray  # likewise
    outputs: np.ndarray  # int32, by batch, left line and right line: the row of a count's lowest digit
    is_common: bool
    memo: Memo = field(default_factory=Memo)

    @property
    def terms(self) -> int:
        return self.left.shape[-1]

    @property
    def digits(self) -> int:
        """The binary digits of a count. They take consecutive rows."""
        return self.terms.bit_length()


# It takes the window's rows, the array that has the right side's rows, and each copy's column in that array. The
# columns are int64 on the host. They rise from 0, in steps of 0 or 1.
ProductKernel = Callable[[Plane, Plane, np.ndarray], None]


def plain_products(step: Products, backend: Backend) -> ProductKernel:
    """Works the terms of a few outputs out as whole arrays, and adds them with the back end's parallel counter."""
    arrays, add = backend.arrays, backend.stream_kernels().add

    def plane(sides: tuple[Plane, ...], lines: tuple[np.ndarray, ...], columns: Plane, side: int, i: int) -> Plane:
        """Gathers plane i of one side. `lines` has each chosen output's batch, left line and right line."""
        table = (step.left, step.right)[side][i]
        taken = sides[side].take(arrays.asarray(table[lines[0], lines[1 + side]]), axis=0)
        return taken.take(columns, axis=2) if side == RIGHT else taken

    def run(rows: Plane, right_rows: Plane, columns: np.ndarray) -> None:
        row_words = rows[0].size
        at_once = max(1, _MOST_TERM_WORDS // (step.terms * row_words))
        for first in range(0, step.outputs.size, at_once):
            chosen = np.arange(first, min(step.outputs.size, first + at_once))
            lines = np.unravel_index(chosen, step.outputs.shape)
            read = partial(plane, (rows, right_rows), lines, arrays.asarray(columns))
            (terms,) = evaluate(step.term, read, lambda: None)
            counts = add(arrays.ascontiguousarray(terms).reshape(len(chosen), step.terms, row_words))
            digit_rows = step.outputs[lines] + np.arange(step.digits)[:, None]
            rows.reshape(len(rows), row_words)[arrays.asarray(digit_rows)] = counts

    return run
