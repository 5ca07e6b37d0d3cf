"""A cone: all that feeds one element of a node, as a list of operations on single whole numbers.

Each operation is a *word*, which goes by its place in the list. For `z = x & y`, the cone of z[5] has three words that
matter: the source of x[5], the source of y[5], and their AND.

One cone stands for many elements at once, as long as they have the same operations. What differs between them, such as
a probability or a constant, is in a *column* with an entry for each element. unfold.py makes a cone from a graph.

Most words are operations of circuits/operations/. The others are these:

| name | setting | value |
| --- | --- | --- |
| "constant" | | the word's `low` |
| "column" | a column's number | the element's entry in that column |
| "source" | a column's number | a random outcome from 0 up, whose probabilities are the element's row in that column |
| "uniform" | | a random number that is uniform over the word's range |
| "state" | | a `Variable`, or the clock |
| "fixed" | a draw and a lag | an element of a fixed sequence, `lag` positions ago; it reads the clock and the element |

Different random words are independent of one another, and of the state.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from stochastic.circuits.draws.draws import Draw
from stochastic.circuits.operations.spans import Span
from stochastic.circuits.tracing.graph import Node
from stochastic.core.errors import LimitError
from stochastic.core.limits import MAX_EXACT_STATE_BITS
from stochastic.core.program.circuits import Word

ANY_COUNT = Span(0, 2**62)  # This range holds every position, and every state's number.


class Variable(NamedTuple):
    """A part of the state. With the age 0 it is a register. Otherwise it is the node's value `age` positions ago."""

    node: Node
    age: int
    elements: np.ndarray  # For each element of the cone, this is the element of the node.
    word: int
    start: np.ndarray  # For each element of the cone, this is the value before the first position.


@dataclass(eq=False)
class Cone:
    """The words that feed some elements of a node.

    Attributes:
        size: How many elements the cone stands for.
        words: The operations.
        output: The word that is the node's value.
        clock: The word that tells the position. clock.py says how it counts.
        columns: What differs between the elements. The first axis of each column lists them.
        variables: The registers and stored values that the output depends on.
        following: For each variable, the word that is its value at the next position.
        lags: The positions at which some delay begins to let its input through, and 0.
        fixed: For each fixed sequence that is read, the elements of it in each read.
    """

    size: int
    words: list[Word] = field(default_factory=list)
    output: int = 0
    clock: int = 0
    columns: list[np.ndarray] = field(default_factory=list)
    variables: list[Variable] = field(default_factory=list)
    following: list[int] = field(default_factory=list)
    lags: set[int] = field(default_factory=lambda: {0})
    fixed: dict[Draw, list[np.ndarray]] = field(default_factory=lambda: defaultdict(list))

    def appended(self, name: str, *operands: int, span: Span = ANY_COUNT, setting: Any = None) -> int:
        """Adds a word, and gives its number."""
        self.words.append(Word(name, operands, span.bottom, span.top, setting))
        return len(self.words) - 1

    def constant(self, value: int) -> int:
        return self.appended("constant", span=Span(value, value))

    def column(self, word: Word) -> np.ndarray:
        """Gives the column of a word named "column" or "source"."""
        assert isinstance(word.setting, int)
        return self.columns[word.setting]

    def distinct(self) -> tuple[np.ndarray, np.ndarray]:
        """Groups the elements that agree in every column. Gives one element of each group, and each element's group."""
        as_integers = [x.reshape(self.size, -1).copy().view(np.int64) for x in self.columns]
        return distinct_rows(np.concatenate([np.zeros((self.size, 1), np.int64), *as_integers], axis=1))

    def behind(self, target: int) -> list[int]:
        """Lists the words that the target depends on, and the target last. Each comes soon before its first reader."""
        order: dict[int, None] = {}
        waiting = [(target, False)]
        while waiting:
            number, has_operands_listed = waiting.pop()
            if has_operands_listed:
                order[number] = None
            elif number not in order:
                word = self.words[number]
                waiting.append((number, True))
                # A multiplexer's last operand goes first, since in a chain of them it leads to the chain's beginning.
                waiting += ((x, False) for x in (word.operands if word.name == "where" else word.operands[::-1]))
        return list(order)


def distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Groups equal rows. Gives the first row of each group, and each row's group."""
    keys = np.ascontiguousarray(rows).view(f"V{rows.itemsize * rows.shape[1]}").ravel()
    _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
    return firsts, groups


def too_wide() -> LimitError:
    return LimitError(
        f"an element depends on more than the limit of {MAX_EXACT_STATE_BITS} bits of registers and delays"
    )
