"""LLVM source that runs a table's calls, on `width` words of every value at a time.

Without feedback those words are time. In a loop they are lanes: 64 copies of the circuit in each word, at one step.
A stream has time along its words, so a loop transposes squares of 64 by 64 bits on the way in and out.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial

import numpy as np

from stochastic.core.program.circuits import Code, value_operands
from stochastic.core.program.layout import FETCH, KEEP_OWN, PUT, RECALL_OWN, TAKE_ARGUMENTS, Routine
from stochastic.core.program.ops import FORMS

from ..ir import LINE_WORDS, Function, Operand, Value
from ..streams.lanes import SQUARE, transposed, transposer

GATES_ARGUMENTS = "calls slots rows words"
LOOP_ARGUMENTS = "calls slots squares rows words lane_rows inputs outputs memory flip_flops stride used steps"
Places = dict[int, tuple[Value, Operand]]  # for each code that takes an address: the first, and the words between two


def _routine(routine: Routine, call: Value, places: Places, width: int) -> int:
    """Writes a routine's code, and gives the size of its call. Each value is made when it is first needed."""
    takers = [number for number, item in enumerate(routine) if item[0] in TAKE_ARGUMENTS]
    argument, counts = {x: i for i, x in enumerate(takers, 1)}, value_operands(np.array(routine)[:, 0]).sum(axis=1)
    values: dict[int, Value] = {}
    waiting = [number for number, item in enumerate(routine) if item[0] in (PUT, KEEP_OWN, Code.STORE, Code.KEEP)][::-1]
    kept: list[tuple[Value, Value]] = []  # these are stored last, when nothing needs their old values any more
    while waiting:
        number = waiting.pop()
        code, *operands = routine[number]
        needed = operands[: 1 if code in (PUT, KEEP_OWN) else counts[number]]
        if missing := [x for x in needed if x not in values]:
            waiting += [number, *missing]
            continue
        if number in values:
            continue
        given = [values[x] for x in needed]
        if code >= Code.GATE:
            values[number] = FORMS[code - Code.GATE](*(given * 2)[:3])
        elif code == Code.ZERO:
            values[number] = call.function.value(0, width)
        elif code == Code.SHIFT:
            shift = call.load_half(argument[number])
            values[number] = given[0] << shift | given[1] >> (-shift + 64)
        else:
            first, stride = places[code]
            address = first.at(call.load_half(argument[number]) * stride)
            if code == KEEP_OWN:
                kept.append((address, ~given[0] if operands[2] else given[0]))
            elif given:
                address.store(0, ~given[0] if operands[2] else given[0])
            else:
                values[number] = address.load(0, width)
    for address, value in kept:
        address.store(0, value)
    return 4 * (1 + len(takers))


def _table(calls: Value, routines: Sequence[Routine], places: Places, width: int) -> None:
    f = calls.function
    call = f.variable(calls)

    def is_of(number: int) -> Value:
        return call.get().load_half(0).equals(number)

    with f.as_long_as(lambda: call.get().load_half(0) < len(routines)), f.switch(call.get().load_half(0)) as case:
        for number, routine in enumerate(routines):
            # Calls of one routine come in runs, and a loop over those is quicker than a jump for each.
            with case(number), f.as_long_as(partial(is_of, number)):
                call.set(call.get() + _routine(routine, call.get(), places, width))


def gates(f: Function, routines: Sequence[Routine], width: int) -> None:
    calls, slots, rows, words = f.arguments
    with f.loop(0, words, width) as start:
        row = rows.at((start + width > words).choose(words - width, start)), words  # the last part overlaps
        places: Places = dict.fromkeys([FETCH, PUT, Code.RECALL, Code.KEEP], (slots, width))
        _table(calls, routines, places | {Code.LOAD: row, Code.STORE: row}, width)


def loop_words(wires: int, width: int, together: int) -> int:
    """That the `squares` of `loop` take."""
    return together * (SQUARE * width + 64 * (wires * width + 2 * LINE_WORDS))


def loop(f: Function, routines: Sequence[Routine], width: int, lanes: int, together: int) -> None:
    """Takes 64 * width lanes through a window, `together` words of time at once.

    The first slots hold the flip-flops twice, for even and for odd steps. In `memory` each has `used` words, and the
    next one's come `stride` words later.
    """
    calls, slots, squares, rows, words, lane_rows, inputs, outputs, *more = f.arguments
    memory, flip_flops, stride, used, steps = more
    transpose, memory_words = transposer(f, lanes), flip_flops * width
    by_step = squares.at(together * SQUARE * lanes)
    step_words = ((inputs + outputs) * width + LINE_WORDS - 1) & -LINE_WORDS | LINE_WORDS

    def square(word: int | Value) -> Value:
        """Its row i has one word of the lanes i, 64 + i, ..."""
        return squares.at(word * (SQUARE * lanes))

    def first_step(wire: Value, column: Value, word: Value) -> Value:
        return by_step.at(word * 64 * step_words + wire * width + column)

    @contextmanager
    def columns(first: int | Value, stop: Value) -> Iterator[tuple[Value, Value]]:
        with f.loop(first, stop) as wire, f.loop(0, width, lanes) as column:
            yield wire, column

    def addresses(wire: Value, column: Value, i: Value, step: Value) -> list[Value]:
        listed = lane_rows + ((wire * width + column) * 64 + i * lanes) * 4
        return [rows.at(listed.load_half(lane) * words + (step >> 6)) for lane in range(lanes)]

    with f.loop(0, flip_flops) as i, f.loop(0, used) as place:
        slots.store(i * width + place, memory.load(i * stride + place))
    with f.loop(0, steps, 64 * together) as first:
        with columns(0, inputs) as (wire, column):
            with f.loop(0, 64) as i:
                given = [address.load(0, together) for address in addresses(wire, column, i, first)]
                for word, vector in enumerate(transposed(given)):
                    square(word).store(i * lanes, vector)
            with f.loop(0, together) as now:
                f.call(transpose, square(now), lanes, square(now), first_step(wire, column, now), step_words)

        with f.loop(0, (steps - first < 64 * together).choose(steps - first, 64 * together)) as step:
            row, odd = (by_step.at(step * step_words), width), (step & 1) * memory_words
            places: Places = dict.fromkeys([FETCH, PUT], (slots.at(memory_words * 2), width))
            places |= {Code.RECALL: (slots.at(odd), width), Code.KEEP: (slots.at(memory_words - odd), width)}
            places |= dict.fromkeys([RECALL_OWN, KEEP_OWN], (slots, width))
            _table(calls, routines, places | {Code.LOAD: row, Code.STORE: row}, width)

        with columns(inputs, inputs + outputs) as (wire, column):
            with f.loop(0, together) as now:
                f.call(transpose, first_step(wire, column, now), step_words, square(now), square(now), lanes)
            with f.loop(0, 64) as i:
                made = [square(word).load(i * lanes, lanes) for word in range(together)]
                for address, vector in zip(addresses(wire, column, i, first), transposed(made), strict=True):
                    address.store(0, vector)
    with f.loop(0, flip_flops) as i, f.loop(0, used) as place:
        memory.store(i * stride + place, slots.load(i * width + place))
