"""Writes the code for gates on many planes, and for the two ways to count a gate's output without storing it.

`gate`, `ones` and `add` read their rows through a plan. For a stored plane, that plan only passes its input on.
"""

from dataclasses import dataclass

from stochastic.core.program.plan import Plan, evaluate

from ..ir import DOUBLE, Function, Operand, Value, vector
from .counter import count_rows
from .lanes import joined

THRESHOLD_ARGUMENTS = "out values count"
ARGUMENTS = "out layout axes outer inner words"
_TWO_TO_52 = 0x433 << 52  # These are the bits of the double 2^52, whose last place is worth 1.

# For each of a plan's planes: its source and level, whether it is `Tabled`, and the bytes from row to row where the
# code may take them as a constant.
Names = tuple[tuple[tuple[int, int], bool, int | None], ...]


@dataclass(frozen=True)
class _Line:
    """The rows along the inner axis, at one index of the outer axes."""

    plan: Plan
    # Each plane's first row, the bytes from row to row, and its table if the rows are only places in one.
    firsts: dict[tuple[int, int], tuple[Value, Value, Value | None]]

    def outputs(self, row: Value, word: Operand, lanes: int) -> list[Value]:
        given = {}
        for name, (first, step, table) in self.firsts.items():
            address = first + row * step
            given[name] = (table.at(address.load() & 0xFFFF) if table else address).load(word, lanes)
        return evaluate(self.plan, lambda source, level: given[source, level], lambda: row.function.value(0, lanes))


def _line(f: Function, plan: Plan, names: Names, index: Value) -> _Line:
    """Finds the rows at one index of the outer axes.

    The table `layout` has a column of sizes, and then a column for each plane. Its rows are the addresses, the tables,
    the inner axis's strides, and those of the outer axes from the last to the first. That covers any broadcast or
    slice.
    """
    _, layout, axes, *_ = f.arguments
    columns = 1 + len(names)
    firsts, rest = [f.variable(layout.load(p)) for p in range(1, columns)], f.variable(index)
    with f.loop(3, axes + 3) as axis:
        strides = layout.at(axis * columns)
        whole = rest.get() // strides.load()
        for p, first in enumerate(firsts, 1):
            first.set(first.get() + (rest.get() - whole * strides.load()) * strides.load(p))
        rest.set(whole)
    found = {}
    for p, (first, (name, is_tabled, step)) in enumerate(zip(firsts, names, strict=True), 1):
        table = layout.load(columns + p) if is_tabled else None
        found[name] = first.get(), layout.load(2 * columns + p) if step is None else f.value(step), table
    return _Line(plan, found)


def _on_doubles(operation: str, bits: Value, number: float) -> Value:
    """Applies an operation such as "fadd" to the doubles that have these bits."""
    builder, kind = bits.function.builder, vector(bits.lanes, DOUBLE)
    result = getattr(builder, operation)(builder.bitcast(bits.raw, kind), kind(number))
    return Value(bits.function, builder.bitcast(result, bits.raw.type))


def thresholds_of(values: Value, offset: float, scale: float) -> Value:
    """Gives (value + offset) * scale, cut to a whole number below 2^63, for the doubles that have these bits."""
    bits = _on_doubles("fmul", _on_doubles("fadd", values, offset) if offset else values, scale)
    # AVX2 can't convert doubles, so the mantissa is put at the top, where it stands for 2^63, and shifted down.
    shift = values.function.value(1023 + 63) - (bits >> 52)
    return shift.below(64).choose(((bits << 11) | 1 << 63) >> shift, 0)


def thresholds(f: Function, lanes: int, offset: float, scale: float) -> None:
    """Writes the function that turns `count` doubles into thresholds. There must be at least `lanes` of them."""
    out, values, count = f.arguments
    with f.loop(0, count, lanes) as start:
        first = start.least(count - lanes)  # The last vector overlaps the one before.
        out.store(first, thresholds_of(values.load(first, lanes), offset, scale))


def gate(f: Function, plan: Plan, names: Names, words: int) -> None:
    """Stores a plan's outputs for rows of `words` words, each one vector."""
    out, _, _, outer, inner, *_ = f.arguments
    with f.loop(0, outer) as i:
        line = _line(f, plan, names, i)
        with f.loop(0, inner) as row:
            for number, result in enumerate(line.outputs(row, 0, words)):
                out.store(((outer * number + i) * inner + row) * words, result)


def ones(f: Function, plan: Plan, names: Names, lanes: int, fixed_words: int, as_doubles: bool) -> None:
    """Counts the ones of each row. With `fixed_words`, rows have that length, and `lanes` of them go at once."""
    out, _, _, outer, inner, words = f.arguments

    def store(place: Value, count: Value) -> None:
        out.store(place, _on_doubles("fsub", count | _TWO_TO_52, 2.0**52) if as_doubles else count)

    with f.loop(0, outer) as i:
        line = _line(f, plan, names, i)
        together = inner & -lanes if fixed_words else 0
        if fixed_words:
            with f.loop(0, together, lanes) as row:
                counts = joined([line.outputs(row + k, 0, fixed_words)[0] for k in range(lanes)]).intrinsic("ctpop")
                total = counts.every(fixed_words, 0)
                for column in range(1, fixed_words):
                    total = total + counts.every(fixed_words, column)
                store(i * inner + row, total)
        with f.loop(together, inner) as row:
            by_lane = f.variable(0, lanes)
            with f.loop(0, words & -lanes, lanes) as word:
                by_lane.set(by_lane.get() + line.outputs(row, word, lanes)[0].intrinsic("ctpop"))
            count = f.variable(by_lane.get().intrinsic("vector.reduce.add"))
            with f.loop(words & -lanes, words) as word:
                count.set(count.get() + line.outputs(row, word, 1)[0].intrinsic("ctpop"))
            store(i * inner + row, count.get())


def add(f: Function, plan: Plan, names: Names, lanes: int, depth: int) -> None:
    """Stores the `depth` binary digits of the count along the inner axis."""
    out, _, _, outer, inner, words = f.arguments
    with f.loop(0, outer) as i:
        line = _line(f, plan, names, i)
        with f.loop(0, words, lanes) as start:
            first = start.least(words - lanes)  # The last vector overlaps the one before.
            digits = [f.variable(0, lanes) for _ in range(depth)]
            count_rows(f, lambda row: line.outputs(row, first, lanes)[:1], inner, [digits])
            for place, digit in enumerate(digits):
                out.store((outer * place + i) * words + first, digit.get())
