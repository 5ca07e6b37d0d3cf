"""Each record's range, gates and Verilog against its plain value, for every input in small ranges."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from stochastic.backends.gpu.circuits import small_loop

from cpu_fallback.vector.circuits import integers
from stochastic.circuits.hardware.names import ModuleNames
from stochastic.circuits.operations.choices import Table
from stochastic.circuits.operations.spans import BIT, Span, span_between
from stochastic.circuits.operations.table import OPERATIONS, WORD_OPERATIONS, operation_plan, operation_verilog, span_of
from stochastic.circuits.operations.verilog import Expressions, Value, literal, vector
from stochastic.circuits.streams.traced_function import traced_function
from stochastic.core.program.encodings import BERNOULLI
from stochastic.core.program.ops import Form
from stochastic.core.program.plan import evaluate
from tests.circuits.hardware.tools import icarus

ANY = None  # an input of any range
INDEX = Span(0, 4)
# For each operation: the settings to try, and its inputs.
CASES = {
    "add": ([None], [ANY, ANY]),
    "subtract": ([None], [ANY, ANY]),
    "scale": ([-3, -1, 0, 2], [ANY]),
    "multiply": ([None], [ANY, ANY]),
    "absolute": ([None], [ANY]),
    "floor_divide": ([1, 3, 4], [ANY]),
    "remainder": ([1, 3, 4], [ANY]),
    "less": ([None], [ANY, ANY]),
    "equal": ([None], [ANY, ANY]),
    "where": ([None], [BIT, ANY, ANY]),
    "minimum": ([None], [ANY, ANY]),
    "maximum": ([None], [ANY, ANY]),
    "clip": ([None], [ANY, ANY, ANY]),
    "lookup": ([Table(np.array([5, -7, 0, 2, 2], "<i8").tobytes(), (-7, 5))], [INDEX]),
    "bit": ([0, 2, 64], [ANY]),
    "form": (list(Form), [BIT, BIT, BIT]),
    "bitwise_and": ([None], [ANY, ANY]),
    "bitwise_or": ([None], [ANY, ANY]),
    "bitwise_xor": ([None], [ANY, ANY]),
}
# Stored checkpoints depend on these. Add a new operation's name, but never change one.
KEY_NAMES = (
    "absolute add bit bitwise_and bitwise_or bitwise_xor clip concatenate constant delay equal floor_divide form gate "
    "less lookup maximum minimum multiply register remainder scale source subtract sum where wiring"
)

spans = st.tuples(st.integers(-9, 9), st.integers(-9, 9)).map(lambda ends: Span(*sorted(ends)))


def every_input(inputs):
    return np.array(list(itertools.product(*(range(x.bottom, x.top + 1) for x in inputs)))).T


def test_every_record_is_tried_and_has_its_line_in_each_back_end():
    assert CASES.keys() == WORD_OPERATIONS.keys() == integers.OPERATIONS.keys() == small_loop.OPERATIONS.keys()


def test_the_names_in_checkpoints_are_distinct_and_frozen():
    names = [record.key_name for record in OPERATIONS.values()]
    assert len(set(names)) == len(names) and set(KEY_NAMES.split()) <= set(names)


def test_renaming_an_operation_leaves_the_key_of_a_checkpoint(monkeypatch):
    traced = traced_function(lambda enc: enc.uniform(3) < 2, 64, BERNOULLI, 1)
    before = traced.meaning()
    monkeypatch.setitem(OPERATIONS, "below", OPERATIONS["less"])
    traced.nodes[0].name = "below"
    assert traced.meaning() == before
    assert traced_function(lambda enc: enc.uniform(3) == 2, 64, BERNOULLI, 1).meaning() != before


@pytest.mark.parametrize("name", CASES)
@given(st.lists(spans, min_size=3, max_size=3), st.integers(0, 99))
def test_the_range_holds_the_value_and_the_gates_give_it(name, drawn, choice):
    settings, wanted = CASES[name]
    setting = settings[choice % len(settings)]
    inputs = tuple(fixed or span for fixed, span in zip(wanted, drawn, strict=False))
    operands = every_input(inputs)
    values = WORD_OPERATIONS[name].value(setting, *operands)
    span = Span(*span_of(name, setting, inputs)[:2])
    assert span.bottom <= values.min() and values.max() <= span.top

    plan = operation_plan(name, setting, inputs, span)
    digits = evaluate(plan, lambda i, j: operands[i] >> j & 1 > 0, lambda: np.zeros(len(values), bool))
    assert np.array_equal(sum(digit * weight for digit, weight in zip(digits, span.weights, strict=True)), values)


@pytest.mark.parametrize("name", [name for name, (_, inputs) in CASES.items() if inputs == [ANY, ANY]])
def test_an_arrays_range_is_that_of_each_element_alone(name):
    ends = np.sort(np.random.default_rng(1).integers(-40, 40, (2, 2, 60)), axis=1)
    together = span_of(name, None, [span_between(*own) for own in ends]).ends
    for i in range(60):
        alone = span_of(name, None, [Span(*own[:, i].tolist()) for own in ends])
        assert (alone.bottom, alone.top) == tuple(np.broadcast_to(end, 60)[i] for end in together)


def test_the_verilog_gives_the_value(tmp_path):
    names = ModuleNames(traced_function(lambda enc: enc.encode(0.5), 64, BERNOULLI, 1), "records")
    writer, lines, expected = Expressions(names), [], []
    registers = []
    for name, (settings, wanted) in CASES.items():
        for setting, free in itertools.product(settings, ([Span(-3, 2), Span(0, 5), Span(1, 2)], [Span(0, 6)] * 3)):
            inputs = [fixed or span for fixed, span in zip(wanted, free, strict=False)]
            given = [Value(writer.names.numbered("in"), x, is_name=True) for x in inputs]
            registers += [f"reg {vector(x.width)}{x.text};" for x in given]
            span = Span(*span_of(name, setting, inputs)[:2])
            text = writer.fitted(operation_verilog(writer, name, setting, span, given), span.width)
            result = writer.named(Value(text, Span(0, 2**span.width - 1)))
            operands = every_input(inputs)
            expected += (WORD_OPERATIONS[name].value(setting, *operands) % 2**span.width).tolist()
            for row in operands.T.tolist():
                lines += [f"{x.text} = {literal(number, x.width)};" for x, number in zip(given, row, strict=True)]
                lines.append(f'#1 $display("%0d", {result.text});')
    body = [*writer.functions, *registers, *writer.wires, "initial begin", *lines, "end"]
    (tmp_path / "all.v").write_text("\n".join(["module all;", *body, "endmodule", ""]))
    assert list(map(int, icarus(tmp_path, "all.v").split())) == expected
