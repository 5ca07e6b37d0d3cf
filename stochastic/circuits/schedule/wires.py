"""The table of wires that a tape fills, and the literals that name them.

A *wire* is one bit of one copy of a circuit. It is a row of a table, which says how the wire is made from earlier
ones. A *literal* is a wire's number, or the complement ~number for the wire's inverse. Wire 0 is always false, so the
literal 0 is false and the literal -1 is true.
"""

from typing import NamedTuple

import numpy as np

from stochastic.core.errors import LimitError
from stochastic.core.limits import MAX_TRACED_GATES

FALSE = 0
TRUE = ~FALSE

# The columns of the table. The first four are an operation of a `GateTable`.
CODE, A, B, C, LEVEL, STAGE = COLUMNS = range(6)
# LEVEL is the length of the longest chain of gates that leads to the wire.
# STAGE counts the delays, loops and sums of products that must run before the wire can be worked out.
OPERATION = slice(CODE, C + 1)
OPERANDS = slice(A, C + 1)


class Writes(NamedTuple):
    """Operations that put literals into rows or flip-flops. Each field has an entry for each operation."""

    codes: np.ndarray  # `Code.STORE` or `Code.KEEP`
    literals: np.ndarray
    places: np.ndarray  # the rows or the flip-flops
    urgency: np.ndarray  # how far into its array the literal's element lies, from 0 to 1; the lowest is made first


def wires_of(literals: np.ndarray) -> np.ndarray:
    """The wire of each literal, whether it is inverted or not. A shift by 63 gives -1 for a complement, and else 0."""
    return literals ^ (literals >> 63)


def check_gates(count: int) -> None:
    if count > MAX_TRACED_GATES:
        raise LimitError(
            f"one copy of this circuit has more than the limit of {MAX_TRACED_GATES:,} gates and wires; run a part at "
            "a time, or give independent cases an axis of their own, along which nothing is indexed or added"
        )
