"""Writes a small loop as code on machine integers, which runs one *lane*, or copy of the loop, at a time.

A stream's row has its time along its bits, but a step needs all its inputs at one time. So 64 input rows are
transposed, which gives a word for each step. Each input number is a field of neighbouring bits in that word.
"""

from collections.abc import Callable, Sequence
from typing import Any

from stochastic.core.program.circuits import WINDOW_WORDS, Word, WordLoop
from stochastic.core.program.ops import FORMS

from ..ir import WORD, Function, Value
from ..streams.lanes import SQUARE, transposer

# These belong to one lane. Its memory has a word for each register.
ARGUMENTS = "squares rows words lane_rows memory steps"
SQUARE_WORDS = SQUARE * WINDOW_WORDS


def _raw(name: str, a: Value, b: int) -> Value:
    """Writes the LLVM instruction of this name, such as "ashr", the shift to the right that keeps the sign."""
    return Value(a.function, getattr(a.function.builder, name)(*a.function.matched(a, b)))


def _number(truth: Value) -> Value:
    return Value(truth.function, truth.function.builder.zext(truth.raw, WORD))


def _floor_divide(k: int, a: Value) -> Value:
    sign = _raw("ashr", a, 63)  # For a negative a, the quotient is the complement of that of its complement.
    return _raw("udiv", a ^ sign, k) ^ sign


# One line for each operation on whole numbers. It takes the word's setting, and then its operands.
# `k & (k - 1)` is 0 for a power of two, where a shift or a mask does the work of a division.
OPERATIONS: dict[str, Callable[..., Value]] = {
    "add": lambda _, a, b: a + b,
    "subtract": lambda _, a, b: a - b,
    "multiply": lambda _, a, b: a * b,
    "scale": lambda k, a: a * k,
    "absolute": lambda _, a: a.intrinsic("smax", (-a).raw),
    "less": lambda _, a, b: _number(a < b),
    "equal": lambda _, a, b: _number(a.equals(b)),
    "where": lambda _, c, a, b: b ^ ((a ^ b) & -c),  # It has no branch, since a random bit can't be predicted.
    "minimum": lambda _, a, b: a.intrinsic("smin", b.raw),
    "maximum": lambda _, a, b: a.intrinsic("smax", b.raw),
    "clip": lambda _, a, low, high: a.intrinsic("smax", low.raw).intrinsic("smin", high.raw),
    "bit": lambda place, a: _raw("ashr", a, min(place, 63)) & 1,
    "floor_divide": lambda k, a: _floor_divide(k, a) if k & (k - 1) else _raw("ashr", a, k.bit_length() - 1),
    "remainder": lambda k, a: a - _floor_divide(k, a) * k if k & (k - 1) else a & (k - 1),
    "lookup": lambda table, a: a.function.constant(f"table{id(table)}", table.entries.tolist()).load(a),
    "bitwise_and": lambda _, a, b: a & b,
    "bitwise_or": lambda _, a, b: a | b,
    "bitwise_xor": lambda _, a, b: a ^ b,
    "form": lambda number, a, b, c: FORMS[number](a, b, c) & 1,
}


def _field(packed: Sequence[Value], first: int, count: int) -> Value:
    return (packed[first // 64] >> first % 64) & (2**count - 1)


def _value(word: Word, operands: list[Word], values: list[Value]) -> Value:
    """Writes one operation. A counter's next step waits for its comparison and its clip, so those have short forms."""
    if word.name == "less" and all(max(-x.low, x.high) < 2**62 for x in operands):
        return (values[0] - values[1]) >> 63
    if word.name == "clip":
        a, low, high = operands
        top = 2 ** high.high.bit_length() - 1
        if (low.low, low.high, high.low, high.high) == (0, 0, top, top) and -1 <= a.low <= a.high <= top + 1:
            return values[0] - _raw("ashr", values[0], top.bit_length())  # The higher bits are -1, 0 or 1.
    return OPERATIONS[word.name](word.setting, *values)


def _evaluate(f: Function, words: Sequence[Word], inputs: list[Value], registers: list[Value]) -> list[Value]:
    values: list[Value] = []
    for word in words:
        setting: Any = word.setting
        if word.name == "constant":
            values.append(f.value(word.low))
        elif word.name in ("input", "register"):
            values.append(_field(inputs, *setting) if word.name == "input" else registers[setting])
        else:
            values.append(_value(word, [words[i] for i in word.operands], [values[i] for i in word.operands]))
    return values


def _packed(f: Function, values: list[Value], fields: Sequence[tuple[int, int]]) -> list[Value]:
    """Packs the low bits of these values end to end."""
    words = [f.value(0)] * -(-sum(bits for _, bits in fields) // 64)
    first = 0
    for number, bits in fields:
        value, (word, place) = values[number] & (2**bits - 1), divmod(first, 64)
        words[word] |= value << place
        if place + bits > 64:
            words[word + 1] |= value >> (64 - place)
        first += bits
    return words


def loop(f: Function, step: WordLoop, inputs: int) -> None:
    """Writes the function that takes one lane through its steps. The *squares* are 64 rows each, to be transposed."""
    squares, rows, words, lane_rows, memory, steps = f.arguments
    transpose = transposer(f, WINDOW_WORDS)
    outputs = sum(bits for _, bits in step.outputs)
    state = [f.variable(memory.load(i)) for i in range(len(step.memory))]
    made = squares.at(-(-inputs // 64) * SQUARE_WORDS)

    def transpose_all(first: Value, wires: int) -> None:
        with f.loop(first, first.at(-(-wires // 64) * SQUARE_WORDS), 8 * SQUARE_WORDS) as square:
            f.call(transpose, square, WINDOW_WORDS, square, square, WINDOW_WORDS)

    def place(wire: Value) -> Value:
        """Gives the word at which a wire's row begins in the squares, which have padding between them."""
        return (wire + (wire >> 6) * (SQUARE - 64)) * WINDOW_WORDS

    with f.loop(0, steps, 64 * WINDOW_WORDS) as first:
        window = rows.at(first >> 6)
        with f.loop(0, inputs) as wire:
            squares.store(place(wire), window.load(lane_rows.load(wire) * words, WINDOW_WORDS))
        transpose_all(squares, inputs)
        with f.loop(0, (steps - first).least(64 * WINDOW_WORDS)) as count:
            # After the transposing, step 64 * w + r lies in word w of row r.
            now = (count & 63) * WINDOW_WORDS + (count >> 6)
            given = [squares.load(now + i * SQUARE_WORDS) for i in range(-(-inputs // 64))]
            values = _evaluate(f, step.words, given, [register.get() for register in state])
            for i, word in enumerate(_packed(f, values, step.outputs)):
                made.store(now + i * SQUARE_WORDS, word)
            for register, (number, *_) in zip(state, step.memory, strict=True):
                register.set(values[number])
        transpose_all(made, outputs)
        with f.loop(0, outputs) as wire:
            window.store(lane_rows.load(wire + inputs) * words, made.load(place(wire), WINDOW_WORDS))
    for i, variable in enumerate(state):
        memory.store(i, variable.get())
