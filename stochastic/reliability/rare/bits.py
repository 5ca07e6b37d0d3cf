"""States on the host, and the logic evaluated on them. The tuning chooses its states, so the engine can't do this.

States are either packed words, where row i holds event i of 64 states a word, or a sparse matrix with a row for each.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy.sparse import csc_array, csr_array

from stochastic.core.logic import FALSE, TRUE, Kind, Node
from stochastic.reliability.rare.events import Events

LANES = 64
ONE, FULL = np.uint64(1), ~np.uint64(0)


def pack(events: np.ndarray, lanes: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Words in which events[j] has occurred in state lanes[j]. No pair may come twice."""
    words = np.zeros(shape, np.uint64)
    bits = ONE << (lanes & LANES - 1).astype(np.uint64)
    np.add.at(words.reshape(-1), events * shape[1] + lanes // LANES, bits)
    return words


def rows_of(states: csr_array) -> np.ndarray:
    """The row of each entry."""
    return np.repeat(np.arange(states.shape[0]), np.diff(states.indptr))


def pack_states(states: csr_array) -> np.ndarray:
    shape = (states.shape[1], -(-states.shape[0] // LANES))
    return pack(states.indices.astype(np.int64), rows_of(states), shape)


def select(words: np.ndarray, chosen: np.ndarray) -> csr_array:
    """The states whose bit is set in `chosen`, one in each row, with a column for each event."""
    masked = (words & chosen).reshape(-1)
    places = np.flatnonzero(masked != 0)
    left = masked[places]
    counts = np.bitwise_count(left).astype(np.int64)
    ends = np.cumsum(counts)
    lanes = np.repeat(places % words.shape[1] * LANES, counts)
    slots = ends - counts
    while len(left):  # each turn finds the lane of one more bit in every word
        rest = left & (left - ONE)  # without the lowest bit, whose place is the number of ones in (bit - 1)
        lanes[slots] += np.bitwise_count((left ^ rest) - ONE)
        more = np.flatnonzero(rest != 0)
        slots, left = slots[more] + 1, rest[more]
    kept = np.unpackbits(chosen.astype("<u8").view(np.uint8), bitorder="little")
    starts = np.append(0, ends)[np.searchsorted(places, np.arange(len(words) + 1) * words.shape[1])]
    rows = (np.cumsum(kept, dtype=np.int64) - 1)[lanes]
    return csc_array((np.ones(len(rows)), rows, starts), shape=(int(kept.sum()), len(words))).tocsr()


def visible(events: Events, words: np.ndarray, chosen: np.ndarray) -> csr_array:
    """As `select`, but without the events that others hide."""
    if events.hides.nnz:
        words = words.copy()
        for chain in events.chains:
            words[chain[1:]] &= ~np.bitwise_or.accumulate(words[chain[:-1]], axis=0)
    return select(words, chosen)


def _mux(inputs: np.ndarray) -> np.ndarray:
    return inputs[1] ^ (inputs[0] & (inputs[1] ^ inputs[2]))


def _at_least(weight_digits: np.ndarray, k_digits: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    """Adds the weighted inputs in pairs, one array for each binary digit, and compares with k."""
    digits = list(inputs & weight_digits)
    while (half := len(digits[0]) // 2) > 0:
        carry = np.uint64(0)
        for place, digit in enumerate(digits):
            odd = digit[:half] ^ digit[half:]
            digits[place], carry = odd ^ carry, (digit[:half] & digit[half:]) | (odd & carry)
        digits.append(np.asarray(carry))
    reached = np.asarray(FULL)
    for digit, needed in zip(digits, k_digits, strict=True):
        reached = (digit[0] & reached) | (~needed & (digit[0] | reached))
    return reached


def _digit_masks(numbers: Sequence, count: int) -> np.ndarray:
    whole = np.array(numbers, dtype=object)  # weights may pass 64 bits
    return np.array([whole >> place & 1 for place in range(count)], np.uint64)[..., None] * FULL


def _rule(nodes: list[Node], width: int) -> Callable[..., np.ndarray]:
    """The function from [input, gate, word] to [gate, word], for gates of one kind."""
    if nodes[0].kind == Kind.MUX:
        return _mux
    if nodes[0].kind != Kind.AT_LEAST:
        return np.bitwise_and.reduce if nodes[0].kind == Kind.AND else np.bitwise_xor.reduce
    weights = [node.data[1:] + (0,) * (width - len(node.inputs)) for node in nodes]
    places = max(map(max, weights)).bit_length()
    k_digits = _digit_masks([node.data[0] for node in nodes], places + width.bit_length() - 1)
    return partial(_at_least, _digit_masks(list(zip(*weights, strict=True)), places), k_digits)


class Evaluator:
    """Gates of one depth, kind and padded width share a NumPy call, which is far quicker than one for each gate."""

    def __init__(self, events: Events) -> None:
        self.events, nodes = events, events.logic.nodes
        rows = {0: events.size}
        depth: dict[int, int] = defaultdict(int)
        groups: dict[tuple[int, Kind, int], list[int]] = defaultdict(list)
        for index in events.logic.cone([events.top]):
            node = nodes[index]
            if node.kind == Kind.PLANE:
                rows[index] = node.data[0]
            elif node.inputs:
                depth[index] = 1 + max(depth[literal >> 1] for literal in node.inputs)
                width = 3 if node.kind == Kind.MUX else 1 << (len(node.inputs) - 1).bit_length()
                groups[depth[index], node.kind, width].append(index)
        self._rows = events.size + 1
        self._steps = []
        for (_, kind, width), members in sorted(groups.items()):
            filler = TRUE if kind == Kind.AND else FALSE
            padded = [nodes[i].inputs + (filler,) * (width - len(nodes[i].inputs)) for i in members]
            taken = np.array([[rows[literal >> 1] for literal in inputs] for inputs in padded]).T
            flips = (np.array(padded, np.uint64).T[..., None] & ONE) * FULL
            self._steps.append((taken, flips, _rule([nodes[i] for i in members], width), self._rows))
            rows.update({index: self._rows + j for j, index in enumerate(members)})
            self._rows += len(members)
        self._top, self._top_flip = rows[events.top >> 1], FULL * np.uint64(events.top & 1)

    def among(self, words: np.ndarray) -> csr_array:
        """The failed ones among these states."""
        return visible(self.events, words, self(words))

    def __call__(self, words: np.ndarray) -> np.ndarray:
        """The states in which the top event occurs."""
        values = np.empty((self._rows, words.shape[1]), np.uint64)
        values[: len(words)] = words
        values[len(words)] = 0
        for taken, flips, rule, first in self._steps:
            inputs = values.take(taken, axis=0)
            inputs ^= flips
            values[first : first + taken.shape[1]] = rule(inputs)
        return values[self._top] ^ self._top_flip
