"""What the tape writes down, and how it is cut into tables, on circuits that are small enough to read."""

from itertools import product

import numpy as np
import pytest

import stochastic as sc
from stochastic.circuits.schedule.loops import Looped
from stochastic.circuits.schedule.schedule import scheduled
from stochastic.circuits.schedule.tables import tables_of
from stochastic.circuits.schedule.tape import Tape
from stochastic.circuits.schedule.wires import FALSE, LEVEL, OPERATION, TRUE
from stochastic.core.program.circuits import ONES, Code, GateTable
from stochastic.core.program.ops import FORMS, Form


def tape_with_inputs(count):
    tape = Tape()
    return tape, *tape.read(tape.new_rows(count, 1))


def test_a_gate_is_one_more_wire():
    tape, x, y = tape_with_inputs(2)
    (both,) = tape.form(Form.AND, x, y, x)
    assert tape.wires[both, OPERATION].tolist() == [Code.GATE + Form.AND, x[0], y[0], FALSE]
    assert tape.wires[both, LEVEL] == 1


def test_constants_inverses_and_repeated_wires_need_no_gate():
    tape, x, y = tape_with_inputs(2)
    wires = len(tape.wires)
    assert tape.form(Form.AND, x, np.array([TRUE]), x) == x
    assert tape.form(Form.AND, x, ~x, x) == FALSE
    assert tape.form(Form.XOR, x, np.array([TRUE]), x) == ~x
    assert tape.form(Form.MAJORITY, x, y, y) == y
    assert len(tape.wires) == wires


@pytest.mark.parametrize("form", Form)
def test_a_folded_gate_has_the_truth_table_of_its_form(form):
    tape, *inputs = tape_with_inputs(3)
    truth = {FALSE: 0, 1: 0xAA, 2: 0xCC, 3: 0xF0}

    def value(literal):
        return ~truth[~literal] & 0xFF if literal < 0 else truth[literal]

    literals = [FALSE, TRUE, *np.ravel(inputs), *~np.ravel(inputs)]
    operands = np.array(list(product(literals, repeat=3))).T
    made = tape.form(form, *operands)
    for wire, (code, *read) in list(enumerate(tape.wires[:, OPERATION].tolist()))[len(truth) :]:
        truth[wire] = FORMS[code - Code.GATE](*map(value, read)) & 0xFF
    assert list(map(value, made)) == [FORMS[form](*map(value, own)) & 0xFF for own in operands.T]


def test_only_what_is_in_no_row_yet_is_stored():
    tape, x, y = tape_with_inputs(2)
    either = tape.form(Form.OR, x, y, x)
    rows, stage = tape.stored(np.concatenate([x, [TRUE], either, either]))
    assert rows.tolist() == [3, ONES, 5, 5] and stage == 1


def test_a_table_loads_computes_and_stores_and_leaves_out_what_nothing_reads():
    tape, x, y, unread = tape_with_inputs(3)
    tape.form(Form.OR, x, unread, x)
    tape.stored(~tape.form(Form.AND, x, y, x))
    ((stage, table),) = tables_of(tape)
    assert stage == 0 and table.ends.tolist() == [2, 3, 4]
    loads = [[Code.LOAD, 3, 0, 0], [Code.LOAD, 4, 0, 0]]
    assert table.ops.tolist() == [*loads, [Code.GATE + Form.AND, 0, 1, 0], [Code.STORE, 2, 6, 1]]


def test_a_loop_stands_between_two_tables_and_alike_counters_are_its_lanes():
    def circuit(enc):
        x = enc.encode_each(np.full(5, 0.5))
        toggles = sc.scan(lambda on, both: (on ^ both, on), 0, x & enc.encode_each(np.full(5, 0.5)))
        return toggles.parity()

    before, looped, after = scheduled(sc.Architecture(circuit)._traced(64).nodes, 64).steps
    assert isinstance(before, GateTable) and isinstance(looped, Looped) and isinstance(after, GateTable)
    assert (looped.loop.flip_flops, looped.loop.lanes) == (1, 5)
