"""Writes the code for a sum of products (core/program/products.py), arranged as a fast matrix product is.

The code takes four words of time at once, which is a quad. It first packs a line's rows end to end, so that counting
reads memory in order. A vector holds the quads of one or two left lines, and is counted against a few right lines
side by side. A *panel* of left lines stays in the second-level cache while all right lines pass it.
"""

from typing import NamedTuple

from stochastic.core.program.plan import Plan, Step, evaluate
from stochastic.core.program.products import LEFT
from stochastic.core.program.streams import QUAD

from ..ir import Function, Value
from ..streams.counter import count_rows
from ..streams.lanes import joined

# `runs` lists where each run of copies with the same column begins, and then where the last one ends.
ARGUMENTS = (
    "rows copies right_rows columns words runs work left right outputs batches left_lines right_lines panel_lines"
)
_ENTRY = 4  # An entry in the tables of rows has this many bytes.


class Shape(NamedTuple):
    """All that the code depends on."""

    term: tuple[Step, ...]
    terms: int
    left_planes: int
    right_planes: int
    in_vector: int  # One vector holds this many left lines.
    side_by_side: int  # This many right lines are counted together.

    @property
    def left_words(self) -> int:
        """Gives the size of one packed left line."""
        return self.terms * self.left_planes * QUAD

    @property
    def right_words(self) -> int:
        return self.terms * self.right_planes * QUAD


class _Writer:
    """Writes the code for one batch, one quad and one run of copies. The run's left lines go by line and then copy."""

    def __init__(self, f: Function, shape: Shape, batch: Value, word: Value, column: Value) -> None:
        self.f, self.shape, self.batch = f, shape, batch
        rows, copies, right_rows, columns, self.words, runs, self.work, *tables = f.arguments
        self.left, self.right, self.outputs, self.batches, self.left_lines, self.right_lines, self.panel_lines = tables
        self.run_copies = runs.load(column + 1) - runs.load(column)
        self.run_lines = self.run_copies * self.left_lines
        self.first_quad, self.row_words = rows.at(runs.load(column) * self.words + word), copies * self.words
        self.right_quad, self.right_row_words = right_rows.at(column * self.words + word), columns * self.words
        self.packed_right = self.work.at(self.panel_lines * shape.left_words)

    def write(self) -> None:
        f, shape = self.f, self.shape
        with f.loop(0, self.right_lines) as line:
            self._pack_right(line)
        with f.stretches(self.run_lines, self.panel_lines) as (first, stop):
            with f.loop(first, stop, shape.in_vector) as line:
                self._pack_left(line, self.work.at((line - first) * shape.left_words))
            with f.loop(0, self.right_lines, shape.side_by_side) as right, f.loop(first, stop, shape.in_vector) as line:
                self._count(line, self.work.at((line - first) * shape.left_words), right)

    def _left_lines(self, first: Value) -> list[tuple[Value, Value]]:
        """Gives each line of a vector: its number in the batch, and its copy's quad in row 0. The last may repeat."""
        found = []
        for i in range(self.shape.in_vector):
            own = (first + i).least(self.run_lines - 1)
            line = own // self.run_copies
            found.append((line, self.first_quad.at((own - line * self.run_copies) * self.words)))
        return found

    def _row(self, table: Value, lines: Value, plane: int, line: Value, term: Value) -> Value:
        """Looks a row up in a side's table."""
        entry = ((self.batches * plane + self.batch) * lines + line) * self.shape.terms + term
        return (table + entry * _ENTRY).load_half(0)

    def _pack_right(self, line: Value) -> None:
        shape = self.shape
        packed = self.packed_right.at(line * shape.right_words)
        with self.f.loop(0, shape.terms) as term:
            for plane in range(shape.right_planes):
                row = self._row(self.right, self.right_lines, plane, line, term)
                quad = self.right_quad.load(row * self.right_row_words, QUAD)
                packed.store((term * shape.right_planes + plane) * QUAD, quad)

    def _pack_left(self, first: Value, packed: Value) -> None:
        shape, lines = self.shape, self._left_lines(first)
        with self.f.loop(0, shape.terms) as term:
            for plane in range(shape.left_planes):
                quads = [
                    quad.load(self._row(self.left, self.left_lines, plane, line, term) * self.row_words, QUAD)
                    for line, quad in lines
                ]
                packed.store((term * shape.left_planes + plane) * (QUAD * shape.in_vector), joined(quads))

    def _count(self, first_left: Value, packed_left: Value, first_right: Value) -> None:
        """Counts one vector of left lines against some right lines, and stores the digits."""
        f, shape = self.f, self.shape
        lanes, plan = QUAD * shape.in_vector, Plan(list(shape.term), 1)
        right_lines = [(first_right + i).least(self.right_lines - 1) for i in range(shape.side_by_side)]
        packed_rights = [self.packed_right.at(line * shape.right_words) for line in right_lines]

        def terms(term: Value) -> list[Value]:
            left_term = packed_left.at(term * (shape.left_planes * lanes))
            left = [left_term.load(plane * lanes, lanes) for plane in range(shape.left_planes)]
            return [product(left, packed.at(term * (shape.right_planes * QUAD))) for packed in packed_rights]

        def product(left: list[Value], right: Value) -> Value:
            def plane(side: int, i: int) -> Value:
                return left[i] if side == LEFT else joined([right.load(i * QUAD, QUAD)] * shape.in_vector)

            return evaluate(plan, plane, lambda: f.value(0, lanes))[0]

        counts = [[f.variable(0, lanes) for _ in range(shape.terms.bit_length())] for _ in right_lines]
        count_rows(f, terms, shape.terms, counts)
        for i, (line, quad) in enumerate(self._left_lines(first_left)):
            for right_line, digits in zip(right_lines, counts, strict=True):
                entry = (self.batch * self.left_lines + line) * self.right_lines + right_line
                target = quad.at((self.outputs + entry * _ENTRY).load_half(0) * self.row_words)
                for place, digit in enumerate(digits):
                    target.store(self.row_words * place, digit.get().part(i * QUAD, QUAD))


def products(f: Function, shape: Shape) -> None:
    """Writes the whole function: a loop over the right side's columns, the batches and the quads of time."""
    given = dict(zip(ARGUMENTS.split(), f.arguments, strict=True))
    with (
        f.loop(0, given["columns"]) as column,
        f.loop(0, given["batches"]) as batch,
        f.loop(0, given["words"], QUAD) as word,
    ):
        _Writer(f, shape, batch, word, column).write()
