"""Counts a long stream of rare failures without running the whole program at every position. The counts are the same.

Two kinds of draw are left out of a *common* program, which runs on whole blocks.

- *Rare* draws are taken to be zeros. That is true but at the few positions that they set.
- *Minor* draws seldom matter, such as the parts of one train when the other two work. The common program takes them as
  all zeros and as all ones. A position where that changes an output is *in doubt*.

gather.py lists the positions of both kinds, and makes all draws there. On that short stream the whole program's count
is added, and the common program's is taken off. If all draws are rare, the common program is a constant.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from stochastic.core.logic import FALSE, TRUE
from stochastic.core.program.draws.bernoulli import PLACEMENT_WORDS, Field, Method
from stochastic.core.program.draws.random import ONES
from stochastic.core.program.ops import BLOCK, FORMS, OR, Op, Program
from stochastic.core.program.plan import FORM_OF

from .tailoring import Graph, Node, Recipe, add_gate, folded, given, reader_counts, recipes_of, written

# These are nanoseconds for a block, as measured with AVX-512 on Zen 5. With AVX2 the first three are about doubled.
_RAW_WORD_NS = 50
_PLACING_NS = 35  # Each random word of places adds this.
_GATE_NS = 10
_SPARSE_NS = 10  # A sparse draw takes this in a program.
_FINDING_NS = 1  # A sparse draw takes this in gather.py.
_HIT_NS = 3.5  # Each position that a sparse draw sets adds this, in both.
# A shortcut is taken if it is expected to be this much quicker, since the costs above are rough.
_LEAST_GAIN = 1.25
# The doubts that one trial adds may cost this much, since the other inputs of a draw's OR gate then come free. On the
# PWR trees, 100 and 1,000 are expected to be up to 20% slower on some. A full local search gains on only one.
_MOST_STEP_NS = 300
_MOST_TRIED_GATES = 2**15  # All trials together work out this many gates, which takes about 0.2 s.
_MOST_TRIED_NODES = 1024  # A larger graph gets no minor draws, since a node takes up to 56 KiB in the trials.
_PILOT_BLOCKS = 8  # Minor draws are tried on this many blocks, which tell one doubt in a block from two.
# This limits a block's listed positions times the draws. The planes of 64 blocks then take at most 8 MiB.
_MOST_PLANE_BITS = 2**20
_XOR = FORM_OF[0x66][0]
_CHOOSE = FORM_OF[0xE4][0]  # This gate gives c where a is 1, and else b.

Bounds = Any  # These are a node's least and greatest value: two literals, or two rows of words.
Pilot = Callable[[Sequence[int], int], np.ndarray]  # It gives some draws' uninverted words in so many blocks.


@dataclass(frozen=True)
class Shortcut:
    common: Program  # If it has a memory, it stores the positions in doubt there.
    common_listed: Program  # This program and the next load their draws from the gathered planes.
    whole_listed: Program
    draws: np.ndarray  # This has the number of each plane's draw. The rare ones come first.
    rare_count: int
    constant: np.ndarray | None  # These are the outputs of the common program, if it has no draw.
    has_words: bool  # This is true if some draw has a dyadic or a dense part.
    positions: float  # A block is expected to add this many positions to the list.
    saving: float  # The shortcut is expected to save this many nanoseconds on a block.


def shortcut_for(program: Program, data: np.ndarray, pilot: Pilot) -> Shortcut | None:
    """Finds a shortcut for a program of Bernoulli draws, or None if none pays. It holds for this data and any key."""
    recipes, inverted = recipes_of(program, data).tolist()
    whole = folded(program, recipes, inverted)
    costs = _Costs(data, whole)
    rare = [draw for draw in _draws(whole) if recipes[draw] == Recipe.SPARSE and costs.is_rare(draw)]
    fewer = np.array(recipes)
    fewer[rare] = Recipe.NEVER
    without_rare = folded(program, fewer.tolist(), inverted)
    minor, doubts = _minor_draws(without_rare, costs, pilot)
    common, doubt = _bounded(without_rare, minor)
    storing = [*common, Node(Op.STORE, (doubt >> 1,), 0, doubt & 1)] if doubt != FALSE else common
    positions = doubts + costs.hits[rare].sum()
    draws = rare + sorted({*_draws(whole)} - {*rare})
    cost = costs.of(storing) + costs.finding + positions * costs.position
    if _LEAST_GAIN * cost >= costs.of(whole) or positions * len(draws) > _MOST_PLANE_BITS:
        return None
    planes = {draw: plane for plane, draw in enumerate(draws)}

    def listed(nodes: list[Node]) -> Program:
        loads = [Node(Op.LOAD, (), planes.get(n.number, 0)) if n.code == Op.BERNOULLI else n for n in nodes]
        return written(loads, recipes, data, program.outputs, len(draws))

    programs = written(storing, recipes, data, program.outputs, int(doubt != FALSE)), listed(common), listed(whole)
    inversions = [n.truth for n in sorted(common, key=lambda n: n.number) if n.code == Op.OUTPUT]
    constant = None if _draws(common) or doubt != FALSE else np.array([inversions])
    has_words = bool(costs.words[draws].any())
    saving = costs.of(whole) - cost
    return Shortcut(*programs, np.array(draws, np.uint64), len(rare), constant, has_words, positions, saving)


def _draws(nodes: list[Node]) -> list[int]:
    """Gives the numbers of the draws that some output needs."""
    return [
        n.number for n, readers in zip(nodes, reader_counts(nodes), strict=True) if readers and n.code == Op.BERNOULLI
    ]


class _Costs:
    """Estimates the nanoseconds that a block takes, by draw or for a graph. Each listed position adds `position`."""

    def __init__(self, data: np.ndarray, whole: list[Node]) -> None:
        draws = _draws(whole)
        starts = data[1 : 2 * max(draws, default=0) + 2 : 2].astype(np.intp)
        method, slots, digits, cut = (data[starts + i] for i in (Field.METHOD, Field.SLOTS, Field.DIGITS, Field.CUTS))
        is_sparse, placed = method == Method.SPARSE, np.where(slots, PLACEMENT_WORDS[slots.astype(np.intp) - 1], 0)
        # The first cut is the chance that a block has any position set.
        self.hits = -np.log1p(np.where(is_sparse, cut, 0) / -(2.0**64))
        self.words = (digits + placed) * _RAW_WORD_NS + placed * _PLACING_NS
        self.draw = self.words + is_sparse * _SPARSE_NS + self.hits * _HIT_NS
        self.finding = (is_sparse * _FINDING_NS + self.hits * _HIT_NS)[draws].sum()
        # For each random word, a listed position takes one Philox call, where a block takes 64. Two programs then run
        # on it.
        self.position = self.words[draws].sum() / 64 + 2 * np.count_nonzero(reader_counts(whole)) * _GATE_NS / BLOCK

    def is_rare(self, draw: int) -> bool:
        """Tells whether listing a draw's positions costs less than the draw and the gate that this saves."""
        return self.hits[draw] * self.position < _SPARSE_NS + _GATE_NS

    def of(self, nodes: list[Node]) -> float:
        gates = sum(n.code == Op.GATE and readers > 0 for n, readers in zip(nodes, reader_counts(nodes), strict=True))
        return self.draw[_draws(nodes)].sum() + gates * _GATE_NS


@cache
def _falls(truth: int, operand: int) -> bool:
    """Tells whether a gate's output can fall as this operand rises."""
    return bool(given(truth, operand, 0) & ~given(truth, operand, 1))


def _on_words(code: int, *words: np.ndarray) -> np.ndarray:
    return FORMS[code - Op.GATE](*words)


def _applied(node: Node, inputs: list[Bounds], gate: Callable[..., Bounds]) -> Bounds:
    code, order, _ = FORM_OF[node.truth]
    return gate(code, *(inputs[i % len(inputs)] for i in order))


def _widened(
    nodes: list[Node], known: dict[int, Bounds], new: dict[int, Bounds], gate: Callable[..., Bounds], unknown: Bounds
) -> dict[int, Bounds]:
    """Gives the `known` bounds, updated with the `new` ones of some draws and of all gates that depend on those."""
    changed, bounds = {*new}, known | new
    for index, node in enumerate(nodes):
        if node.code == Op.GATE and not changed.isdisjoint(node.operands):
            inputs = [bounds[n][:: -1 if _falls(node.truth, i) else 1] for i, n in enumerate(node.operands)]
            bounds[index] = _applied(node, inputs, gate)
            for i, own in enumerate(inputs):
                # Such a gate, like an XOR, is unknown wherever this operand is.
                if _falls(node.truth, i) and _falls(~node.truth, i):
                    bounds[index] = gate(_CHOOSE, gate(_XOR, own, own[::-1], own), bounds[index], unknown)
            changed.add(index)
    return bounds


def _bounded(nodes: list[Node], minor: list[int]) -> tuple[list[Node], int]:
    """Gives a graph whose outputs don't read the `minor` nodes, and the literal for the positions in doubt."""
    graph = Graph(node if node.code != Op.OUTPUT else Node(Op.ZERO) for node in nodes)

    def gate(code: int, *inputs: Bounds) -> Bounds:
        return tuple(add_gate(graph, code, literals) for literals in zip(*inputs, strict=True))

    exact = {index: (2 * index, 2 * index) for index in range(len(nodes))}
    bounds, doubt = _widened(nodes, exact, dict.fromkeys(minor, (FALSE, TRUE)), gate, (FALSE, TRUE)), FALSE
    for node in nodes:
        if node.code == Op.OUTPUT:
            least, most = bounds[node.operands[0]]
            graph.append(Node(Op.OUTPUT, (least >> 1,), node.number, node.truth ^ (least & 1)))
            differs = add_gate(graph, _XOR, (most, least, least))
            doubt = add_gate(graph, OR, (doubt, differs, differs))
    return graph, doubt


def _minor_draws(nodes: list[Node], costs: _Costs, pilot: Pilot) -> tuple[list[int], float]:
    """Finds by trial the nodes of the draws that are best left out. Also gives the doubts they leave in a block."""
    readers = reader_counts(nodes)
    nodes = [
        node if count or node.code == Op.OUTPUT else Node(Op.ZERO) for node, count in zip(nodes, readers, strict=True)
    ]
    draws = {index: node.number for index, node in enumerate(nodes) if node.code == Op.BERNOULLI}
    if not draws or np.count_nonzero(readers) > _MOST_TRIED_NODES:
        return [], 0.0
    words = pilot(list(draws.values()), _PILOT_BLOCKS)
    unknown = np.stack([words[0] & 0, ~(words[0] & 0)])
    outputs = [node.operands[0] for node in nodes if node.code == Op.OUTPUT and node.operands[0]]
    drawn = {index: np.stack([row, row]) for index, row in zip(draws, words, strict=True)}
    known = _widened(nodes, {}, drawn, _on_words, unknown)
    decides = _deciding(nodes, known, outputs)
    waiting = [index for index in draws if decides[index] * costs.position < 2 * _MOST_STEP_NS]
    waiting.sort(key=lambda index: (decides[index], -_ones(known[index][0])))
    minor: list[int] = []
    saved, doubts, size, steps = 0.0, 0.0, 1, [(0.0, 0, 0.0)]
    # Each trial takes the next draws: twice as many after a success, and half as many after a failure.
    for _ in range(_MOST_TRIED_GATES // len(known)):
        if not (tried := waiting[:size]):
            break
        bounds = _widened(nodes, known, dict.fromkeys(tried, unknown), _on_words, unknown)
        more = _ones(np.bitwise_or.reduce([bounds[node][0] ^ bounds[node][1] for node in outputs]))
        if (more - doubts) * costs.position < _MOST_STEP_NS:
            known, doubts, minor, waiting, size = bounds, more, minor + tried, waiting[size:], 2 * size
            saved += sum(costs.draw[draws[index]] + _GATE_NS for index in tried)
            steps.append((saved - doubts * costs.position, len(minor), doubts))
        elif len(tried) > 1:
            size = len(tried) // 2
        else:
            del waiting[0]
    _, count, doubts = max(steps)
    return minor[:count], doubts


def _deciding(nodes: list[Node], known: dict[int, Bounds], outputs: list[int]) -> dict[int, float]:
    """Counts, for each node, the positions in a block where its change alone passes along a path to an output."""
    passes = {index: rows[0] | ONES if index in outputs else rows[0] & 0 for index, rows in known.items()}
    for index in sorted(known, reverse=True):
        operands = nodes[index].operands
        for operand in operands:
            changed = _applied(
                nodes[index], [~known[n][0] if n == operand else known[n][0] for n in operands], _on_words
            )
            passes[operand] |= passes[index] & (changed ^ known[index][0])
    return {index: _ones(words) for index, words in passes.items()}


def _ones(words: np.ndarray) -> float:
    """Counts the ones in an average block of the pilot."""
    return int(np.bitwise_count(words).sum()) / _PILOT_BLOCKS
