"""Writes the code that runs the calls of a layout (core/program/layout.py), on `width` words of every value.

Without feedback, those words are a stretch of time. In a loop they are lanes: each word has 64 copies of the circuit
at one step. turning.py turns a window's rows into that form and back.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from stochastic.core.program.circuits import TWO_INPUT_FORMS, Code, value_operands
from stochastic.core.program.layout import FETCH, KEEP_OWN, PUT, RECALL_OWN, TAKE_ARGUMENTS, Routine
from stochastic.core.program.ops import FORMS

from ..ir import Function, Operand, Value

GATES_ARGUMENTS = "calls slots rows words"
STEPS_ARGUMENTS = "calls slots memory_words loaded stored step_words count"
_ENTRY = 4  # Each entry of a call has this many bytes.
_WRITES = (PUT, KEEP_OWN, Code.STORE, Code.KEEP)
# For each code that takes a place as its argument: the address of place 0, and the words from one place to the next.
Places = dict[int, tuple[Value, Operand]]


def _in_order(routine: Routine, operand_counts: Sequence[int]) -> list[int]:
    """Orders a routine's items so that each value is made when it is first needed, which keeps few in registers."""
    order: dict[int, None] = {}
    waiting = [number for number, (code, *_) in enumerate(routine) if code in _WRITES][::-1]
    while waiting:
        number = waiting.pop()
        missing = [x for x in routine[number][1 : 1 + operand_counts[number]] if x not in order]
        if missing:
            waiting += [number, *missing]
        else:
            order[number] = None
    return list(order)


def _routine(routine: Routine, call: Value, places: Places, width: int) -> int:
    """Writes the code of one routine for the call at this address, and gives the size of that call in bytes."""
    codes = np.array(routine)[:, 0]
    operand_counts = np.where(np.isin(codes, _WRITES), 1, value_operands(codes).sum(axis=1)).tolist()
    argument_of = np.cumsum(np.isin(codes, TAKE_ARGUMENTS)).tolist()  # Entry 0 of a call is the routine's number.
    values: dict[int, Value] = {}
    stored_last: list[tuple[Value, Value]] = []  # A flip-flop that changes in place waits until all have read it.
    for number in _in_order(routine, operand_counts):
        code, *operands = routine[number]
        given = [values[x] for x in operands[: operand_counts[number]]]
        if code >= Code.GATE + TWO_INPUT_FORMS:
            values[number] = given[0].combined(FORMS[code - Code.GATE], given[1], given[2])
        elif code >= Code.GATE:
            values[number] = FORMS[code - Code.GATE](given[0], given[1], None)
        elif code == Code.ZERO:
            values[number] = call.function.value(0, width)
        elif code == Code.SHIFT:
            shift = call.load_half(argument_of[number])
            values[number] = given[0] << shift | given[1] >> (-shift + 64)
        else:
            first, stride = places[code]
            address = first.at(call.load_half(argument_of[number]) * stride)
            if code not in _WRITES:
                values[number] = address.load(0, width)
                continue
            is_inverted = operands[2]
            written = ~given[0] if is_inverted else given[0]
            if code == KEEP_OWN:
                stored_last.append((address, written))
            else:
                address.store(0, written)
    for address, written in stored_last:
        address.store(0, written)
    return _ENTRY * (1 + argument_of[-1])


def _table(calls: Value, routines: Sequence[Routine], places: Places, width: int) -> None:
    """Writes the loop over all calls, which ends at the number of routines."""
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
    """Runs a table without flip-flops on rows of so many `words`."""
    calls, slots, rows, words = f.arguments
    with f.loop(0, words, width) as start:
        row = rows.at(start.least(words - width)), words  # The last part overlaps the one before.
        places: Places = dict.fromkeys([FETCH, PUT, Code.RECALL, Code.KEEP], (slots, width))
        _table(calls, routines, places | {Code.LOAD: row, Code.STORE: row}, width)


def steps(f: Function, routines: Sequence[Routine], width: int) -> None:
    """Takes 64 * width lanes through `count` steps of a loop.

    `loaded` and `stored` are the addresses of wire 0 in the first step, for inputs and for outputs. The first slots
    hold the flip-flops twice, for even and for odd steps. Each half has `memory_words`.
    """
    calls, slots, memory_words, loaded, stored, step_words, count = f.arguments
    with f.loop(0, count) as step:
        read_half = (step & 1) * memory_words
        places: Places = {
            Code.LOAD: (loaded.at(step * step_words), width),
            Code.STORE: (stored.at(step * step_words), width),
            Code.RECALL: (slots.at(read_half), width),
            Code.KEEP: (slots.at(memory_words - read_half), width),
        }
        places |= dict.fromkeys([RECALL_OWN, KEEP_OWN], (slots, width))
        places |= dict.fromkeys([FETCH, PUT], (slots.at(memory_words * 2), width))
        _table(calls, routines, places, width)
