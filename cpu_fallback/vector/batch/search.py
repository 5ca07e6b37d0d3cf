"""Counts the curve of a monotone program by binary search.

The curve's *points* have rising thresholds for the same random numbers. So at each position, an output turns to 1 at
some point and stays so. That first point is found with one run of the program for each binary digit of its number, and
not one for each point.

In round r a position has r *answers*, which say whether the output was still 0 at the points that it has tried. They
decide which point it tries next. So each of the 512 positions of a *tile* has a threshold of its own, and each digit of
those thresholds is a plane of bits that is made from the answers.

To make those planes quickly, the older answers sort the positions into *groups*. Within a group, a digit is one of the
16 functions of the two latest answers, and `_choices` lists in advance which one. After the last round, the groups and
the two latest answers give a histogram of the first points.
"""

from contextlib import AbstractContextManager
from enum import IntEnum
from typing import Any

import numpy as np

from stochastic.core.program.batch import without_comparisons
from stochastic.core.program.ops import FORMS, Op, Program

from ..ir import Function, Operand, Value, Variable
from ..jit import addresses
from ..rows import Arguments, Launch
from .digits import (
    ALL_TIED,
    FIRST_DIGITS,
    TIED,
    TILE_BYTES,
    TILE_WORDS,
    TILES_END,
    Digits,
    any_of,
    digit,
    each_tile,
    mask_of,
)

MOST_POINTS = 255
_FEWEST_ROUNDS, _MOST_ROUNDS = 2, MOST_POINTS.bit_length()
# `draws` has a `_Field` row for each comparing draw. Output j has its histogram at `out + (j << rounds)`.
ARGUMENTS = "ops op_count outputs slots table data key start stop draws draw_count rounds out work"
# The work area holds the part of digits.py, the following parts, the histograms, the slots and each draw's record.
_FUNCTIONS = TILES_END
_ANSWERS = _FUNCTIONS + 16 * TILE_WORDS  # Two answers of zeros come first, so that every round has two latest ones.
# The groups form a binary tree, in which group g has the halves 2g and 2g + 1.
_GROUPS = _ANSWERS + (2 + _MOST_ROUNDS) * TILE_WORDS
_SUMS = _GROUPS + 2 ** (_MOST_ROUNDS - 1) * TILE_WORDS
_PLANE = FIRST_DIGITS * TILE_WORDS  # A draw's record has its digits, its plane and its mask.
_MASK = _PLANE + TILE_WORDS
_RECORD_WORDS = _MASK + TILE_WORDS


class _Field(IntEnum):
    NUMBER = 0  # This is the draw's number in the data.
    PLACE = 1  # This is the number of its record, which the program loads.
    MASK = 2  # This is the address of its mask, as `mask_of` takes it.
    CHOICES = 3  # This points to its list's `_choices`. The draws of one list follow each other.
    LIMITS = 4  # This points to its list's limits.
    MEMO = 5  # The draw keeps two words here from tile to tile.
    SIZE = 7


class _Cycles:
    """Rough processor cycles for one tile. On the voter, they choose the quicker way from 6 to 100 points."""

    SEARCH_DRAW = 30  # This compares one draw in one round.
    SEARCH_GATE = 8
    ROUND = 60  # This is the rest of a round.
    THRESHOLD = 5  # This makes one list's thresholds, for each point.
    COUNT = 3  # This counts one output at one point.
    TABLES = 150  # This makes one draw's tables in curves.py.
    POINT_DRAW = 10  # This compares one draw at one point in curves.py.
    POINT_GATE = 4


def is_quicker(program: Program, limits: np.ndarray, lists: np.ndarray, thinned: int) -> bool:
    """Tells whether the search is likely to be quicker than running every point."""
    draws, gates = np.count_nonzero(lists[0] >= 0), np.count_nonzero(program.ops[:, 0] >= Op.GATE)
    if 2 * thinned > draws:  # Most tiles of rare sources are empty, and every point then costs next to nothing.
        return False
    points, distinct = min(limits.shape[1], MOST_POINTS), len(np.unique(lists[0][lists[0] >= 0]))
    rounds, is_changing = _rounds(points), (limits != limits[:, :1]).any(axis=(1, 2))
    changing = np.count_nonzero(is_changing[lists[0][lists[0] >= 0]])
    per_round = _Cycles.SEARCH_DRAW * draws + _Cycles.SEARCH_GATE * gates + _Cycles.ROUND
    searching = program.outputs * (2**rounds * (_Cycles.THRESHOLD * distinct + _Cycles.COUNT) + rounds * per_round)
    per_point = changing * (_Cycles.POINT_DRAW + _Cycles.POINT_GATE * gates / draws) + _Cycles.COUNT * program.outputs
    return searching < _Cycles.TABLES * draws + points * per_point


def count(launch: Launch, program: Program, limits: np.ndarray, lists: np.ndarray, masks: np.ndarray) -> np.ndarray:
    """Counts the ones by row, point and output. The limits must rise from point to point."""
    gates, method, comparisons = without_comparisons(program)
    points, rounds = limits.shape[1], _rounds(limits.shape[1])
    # The last point is repeated to fill the tree. A position that is still 0 there ends in the last bin.
    limits = np.ascontiguousarray(limits[:, np.minimum(np.arange(2**rounds - 1), points - 1)])
    choices = _choices(limits, rounds)
    places = np.argsort(lists[0, comparisons[:, 0]], kind="stable")
    numbers, mask_draws = comparisons[places].T
    draws = np.zeros((len(lists), len(places), _Field.SIZE), np.int64)
    draws[..., _Field.NUMBER], draws[..., _Field.PLACE] = numbers, places
    draws[..., _Field.MASK] = np.where(mask_draws >= 0, masks[:, mask_draws], 0)
    draws[..., _Field.CHOICES] = addresses(choices)[lists[:, numbers]]
    draws[..., _Field.LIMITS] = addresses(limits)[lists[:, numbers]]
    histograms = np.zeros((len(lists), program.outputs, 2**rounds), np.int64)
    work_words = _SUMS + (histograms[0].size + gates.slots) * TILE_WORDS + len(places) * _RECORD_WORDS
    own: Arguments = {
        "draws": addresses(draws),
        "draw_count": len(places),
        "rounds": rounds,
        "out": addresses(histograms),
    }
    launch(write, ARGUMENTS, method, gates, work_words, own)
    return np.cumsum(histograms[..., :points], axis=-1).transpose(0, 2, 1)


def _rounds(points: int) -> int:
    return max(_FEWEST_ROUNDS, points.bit_length())


def _choices(limits: np.ndarray, rounds: int) -> np.ndarray:
    """Tells, by list, round, group and digit, which function of the two latest answers a threshold's digit is.

    A function goes by its offset in bytes among the 16 planes at `_FUNCTIONS`.
    """
    thresholds, certain = limits[..., 0], limits[..., 1]
    leading = np.where(certain, 2**FIRST_DIGITS - 1, thresholds >> (64 - FIRST_DIGITS)).astype(np.uint32)
    # In round r, the positions whose answers spell v try the middle of the v-th of 2^r equal parts. The first two
    # rounds have fewer than four such parts, so their last one is repeated.
    parts = [np.minimum(np.arange(max(4, 2**r)), 2**r - 1) for r in range(rounds)]
    tried = np.concatenate([((2 * v + 1) << (rounds - r - 1)) - 1 for r, v in enumerate(parts)]).reshape(-1, 4)
    digits = leading[:, tried, None] >> np.arange(FIRST_DIGITS - 1, -1, -1, dtype=np.uint32) & 1
    functions = digits[:, :, 0] + 2 * digits[:, :, 1] + 4 * digits[:, :, 2] + 8 * digits[:, :, 3]
    return np.ascontiguousarray(functions * TILE_BYTES, np.uint32)


def write(f: Function, method: Op) -> None:
    _Search(f, Digits(f.module, method))


def _tile(address: Value, number: Operand = 0) -> Value:
    return address.load(number * TILE_WORDS, TILE_WORDS)


def _cases(older: Value, latest: Value) -> list[Value]:
    """Gives the positions where two answers spell 0, where they spell 1, and likewise for 2 and 3."""
    return [~older & ~latest, ~older & latest, older & ~latest, older & latest]


def _groups_of(round_: Value) -> Value:
    """Gives the number of groups in a round, which is also the number of the first of them."""
    return (round_ > 2).choose(round_.function.value(1) << (round_ - 2), 1)


class _Search:
    """Writes the body of the function."""

    def __init__(self, f: Function, digits: Digits) -> None:
        self.f, self._digits = f, digits
        self._ops, self._op_count, outputs, slots, self._table, self._data, key, start, stop = f.arguments[:9]
        self._draws, self._draw_count, self._rounds, out, work = f.arguments[9:]
        self._work, self._answers, self._groups = work, work.at(_ANSWERS), work.at(_GROUPS)
        sums, bins = work.at(_SUMS), outputs << self._rounds
        self._slots = sums.at(bins * TILE_WORDS)
        self._records = self._slots.at(slots * TILE_WORDS)
        self._untie = _untie(f.module, digits)
        with f.loop(self._answers, self._slots, TILE_BYTES) as address:
            address.store(0, 0, TILE_WORDS)
        with each_tile(f, work, key, start, stop) as tile:
            self._here = tile
            self._groups.store(TILE_WORDS, tile.counted)
            self._draw_digits()
            with f.loop(0, outputs) as output:
                first_choice = f.variable(0)
                with f.loop(0, self._rounds) as r:
                    self._compare_all(r, first_choice)
                    self._run_gates(r, output)
                    self._split_groups(r)
                self._add_histogram(sums.at((output << self._rounds) * TILE_WORDS))
        with f.loop(0, bins) as number:
            out.store(number, _tile(sums, number).intrinsic("vector.reduce.add"))

    def _each_draw(self) -> AbstractContextManager[Value]:
        return self.f.loop(self._draws, self._draws.at(self._draw_count * _Field.SIZE), 8 * _Field.SIZE)

    def _record(self, place: Value) -> Value:
        return self._records.at(place * _RECORD_WORDS)

    def _place(self, draw: Value) -> tuple[Value, ...]:
        """Gives the arguments that the functions of digits.py take first."""
        head = self._data.at(draw.load(_Field.NUMBER) * 2)
        return self._work, self._table, self._data, head, draw.at(_Field.MEMO), self._here.block, self._here.cell

    def _latest_cases(self, r: Value) -> list[Value]:
        return _cases(_tile(self._answers, r), _tile(self._answers, r + 1))

    def _draw_digits(self) -> None:
        with self._each_draw() as draw:
            record, mask = self._record(draw.load(_Field.PLACE)), mask_of(draw.load(_Field.MASK), self._here)
            record.store(_MASK, mask)
            with self.f.when(any_of(mask)):
                self._digits.draw_first(self.f, self._place(draw))
                for r in range(FIRST_DIGITS):
                    record.store(r * TILE_WORDS, digit(self._work, r))

    def _compare_all(self, r: Value, first_choice: Variable) -> None:
        """Makes every draw's plane for round r. `first_choice` is where this round starts in a list's choices."""
        f, functions, cases = self.f, self._work.at(_FUNCTIONS), self._latest_cases(r)
        planes = [f.value(0, TILE_WORDS)]
        for case in cases:
            planes += [plane | case for plane in planes]
        for number, plane in enumerate(planes):
            functions.store(number * TILE_WORDS, plane)
        groups = _groups_of(r)
        threshold, known_list = [f.variable(0, TILE_WORDS) for _ in range(FIRST_DIGITS)], f.variable(0)
        with self._each_draw() as draw:
            choices = draw.load(_Field.CHOICES)
            with f.when(choices.differs(known_list.get())):
                known_list.set(choices)
                for own in threshold:
                    own.set(0)
                with f.loop(0, groups) as g:
                    group = _tile(self._groups, groups + g)
                    row = choices + (first_choice.get() + g) * (4 * FIRST_DIGITS)
                    for d, own in enumerate(threshold):
                        own.set(own.get() | (group & _tile(functions + row.load_half(d))))
            self._compare(draw, [own.get() for own in threshold], r)
        first_choice.set(first_choice.get() + groups)

    def _compare(self, draw: Value, threshold: list[Value], r: Value) -> None:
        record = self._record(draw.load(_Field.PLACE))
        mask = record.load(_MASK, TILE_WORDS)
        # The highest digit that differs decides: the number is less if the threshold has the 1 there.
        less = decided = self.f.value(0, TILE_WORDS)
        for d in reversed(range(FIRST_DIGITS)):
            differs = _tile(record, d) ^ threshold[d]
            less, decided = (differs & threshold[d]) | (~differs & less), decided | differs
        record.store(_PLANE, less & mask)
        tied = ~decided & mask & self._here.counted
        with self.f.when(any_of(tied), likely=False):
            self._work.store(ALL_TIED, tied)
            self.f.call(self._untie, *self._place(draw), record.at(_PLANE), draw.load(_Field.LIMITS), r, self._rounds)

    def _run_gates(self, r: Value, output: Value) -> None:
        f, slots = self.f, self._slots
        with f.each_row(self._ops, self._op_count, 5) as (code, target, a, b, c), f.switch(code) as case:
            for number, form in enumerate(FORMS, Op.GATE):
                with case(number):
                    slots.store(target * TILE_WORDS, form(*(_tile(slots, x) for x in (a, b, c))))
            with case(Op.ZERO):
                slots.store(target * TILE_WORDS, 0, TILE_WORDS)
            with case(Op.LOAD):
                slots.store(target * TILE_WORDS, self._record(b).load(_PLANE, TILE_WORDS))
            with case(Op.OUTPUT), f.when(target.equals(output)):
                self._answers.store((r + 2) * TILE_WORDS, ~(_tile(slots, a) ^ -b))

    def _split_groups(self, r: Value) -> None:
        """Splits each group by the answer of round r - 2, which after round r is no longer one of the two latest."""
        with self.f.when(r > 1):
            answer, groups = _tile(self._answers, r), _groups_of(r)
            with self.f.loop(groups, groups * 2) as g:
                group = _tile(self._groups, g)
                self._groups.store(g * (2 * TILE_WORDS), group & ~answer)
                self._groups.store(g * (2 * TILE_WORDS) + TILE_WORDS, group & answer)

    def _add_histogram(self, sums: Value) -> None:
        groups, cases = _groups_of(self._rounds), self._latest_cases(self._rounds)
        with self.f.loop(0, groups) as g:
            group, own = _tile(self._groups, groups + g), sums.at(g * (4 * TILE_WORDS))
            for number, case in enumerate(cases):
                own.store(number * TILE_WORDS, _tile(own, number) + (group & case).intrinsic("ctpop"))


def _untie(module: Any, digits: Digits) -> Function:
    """Adds the function that settles tied positions one by one, against the whole threshold that each is trying."""
    f = Function(module, "untie", f"{digits.place} out limits round rounds")
    *place, out, limits, round_, rounds = f.arguments
    work = place[0]
    all_tied = work.at(ALL_TIED)
    with f.each_bit(_tile(all_tied).differs(0).bits()) as word, f.each_bit(all_tied.load(word)) as bit:
        part = f.variable(0)
        with f.loop(2, round_ + 2) as r:
            part.set(part.get() * 2 + ((work.at(_ANSWERS).load(r * TILE_WORDS + word) >> bit) & 1))
        limit = limits.at((((part.get() * 2 + 1) << (rounds - round_ - 1)) - 1) * 2)
        position = f.lane_numbers(TILE_WORDS).equals(word).choose(f.value(1) << bit, 0)
        out.store(0, _tile(out) | (position & -limit.load(1)))  # A threshold above every value is stored as 0.
        work.store(TIED, position)
        f.call(digits.settle, *place, out, limit.load(0), FIRST_DIGITS)
    return f.finish()
