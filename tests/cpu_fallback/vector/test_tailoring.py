import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from stochastic.backends.cpu_fallback.vector.backend import VectorBackend
from stochastic.backends.cpu_fallback.vector.single.tailoring import AHEAD, Fused, Rewritings, tailored

import stochastic as sc
from stochastic.core.compiler.lower import lower
from stochastic.core.engine.backends import open_backend
from stochastic.core.engine.jobs.job import Job
from stochastic.core.engine.runner import Runner
from stochastic.core.program.ops import BLOCK, FORMS, Inputs, Op
from stochastic.core.program.packing import Packer
from stochastic.core.program.plan import PLANE, Plan, assemble
from stochastic.reliability.model.wiring import Wiring
from tests.support import voter

# Never, always, blocks that are mostly empty, sparse, dense, and recipes with digits or an inversion.
QS = [0.0, 1.0, 1e-9, 3e-5, 3e-5, 9e-4, 0.01, 0.1, 0.5, 0.3, 1 - 1e-5]


def program_and_data(steps, qs):
    outputs = sum(step[0] == Op.OUTPUT for step in steps)
    program, draws = assemble(Plan(steps, outputs), Op.BERNOULLI)
    packer = Packer(draws, [f"s{i}" for i in range(len(qs))], [np.array([[q, 1 - q]]) for q in qs], length=2**40)
    return program, packer.pack(range(1), np.array([7], np.uint64))[0]


def assert_same_bits(program, data):
    inputs, blocks = Inputs(7, data), np.arange(12, dtype=np.uint64)
    reference = open_backend("numpy").compile(program)
    for version in (program, tailored(program, data)):
        kernel = VectorBackend().compile(version)
        kernel.program_for = lambda *_, version=version: version
        assert np.array_equal(kernel.words(inputs, blocks), reference.words(inputs, blocks))
        assert np.array_equal(kernel.count(inputs, 5, 9 * BLOCK - 3), reference.count(inputs, 5, 9 * BLOCK - 3))


@st.composite
def plans(draw):
    """Gates of every form, whose operands are new draws or earlier steps."""
    steps, qs, gates = [], [], []

    def operand():
        if steps and draw(st.booleans()):
            return draw(st.integers(0, len(steps) - 1))
        qs.append(draw(st.sampled_from(QS)))
        steps.append((PLANE, len(qs) - 1, 0, 0))
        return len(steps) - 1

    for _ in range(draw(st.integers(1, 10))):
        operands = operand(), operand(), operand()
        steps.append((Op.GATE + draw(st.integers(0, len(FORMS) - 1)), *operands))
        gates.append(len(steps) - 1)
    shown = [*gates, draw(st.integers(0, len(steps) - 1))]
    return steps + [(int(Op.OUTPUT), step, draw(st.integers(0, 1)), i) for i, step in enumerate(shown)], qs


@settings(max_examples=100)
@given(plans())
def test_a_tailored_program_gives_the_reference_s_bits(plan):
    assert_same_bits(*program_and_data(*plan))


def chain(code, qs):
    steps = [(PLANE, 0, 0, 0)]
    for source in range(1, len(qs)):
        steps += [(PLANE, source, 0, 0), (code, len(steps) - 1, len(steps), len(steps))]
    return program_and_data([*steps, (int(Op.OUTPUT), len(steps) - 1, 0, 0)], qs)


def test_an_or_of_many_rare_events_needs_no_gate():
    program, data = chain(Op.GATE, [2e-5] * (2 * AHEAD + 3) + [0.01])
    codes = tailored(program, data).ops[:, 0].tolist()
    assert set(codes) == {Op.ZERO, Fused.LOOK_AHEAD, Fused.OR_SPARSE, Fused.OR_DENSE, Op.OUTPUT}
    assert_same_bits(program, data)


def test_what_a_flag_switches_off_is_not_drawn_and_what_a_rare_event_guards_seldom_is():
    both = Op.GATE + 1
    assert tailored(*chain(both, [0.3, 0.1, 0.0])).ops[:, 0].tolist() == [Op.ZERO, Op.OUTPUT]
    program, data = chain(both, [5e-5, 1.0, 0.3])
    assert Fused.DRAW_UNLESS_EMPTY in tailored(program, data).ops[:, 0]
    assert_same_bits(program, data)


@pytest.mark.parametrize("q", [0.1, 0.45, 0.95])
def test_a_voter_s_full_adders_are_one_operation_each(q):
    wiring = Wiring(sc.load(voter(q, n=11, k=6)))
    program, data = program_and_data(lower(wiring.logic, [wiring.below(1)]).steps, [q] * 11)
    assert np.count_nonzero(tailored(program, data).ops[:, 0] == Fused.ADD) >= 5
    assert_same_bits(program, data)


def test_only_a_long_count_is_tailored_and_other_data_get_their_own_program():
    (program, rare), (_, never) = chain(Op.GATE, [1e-5] * 40), chain(Op.GATE, [0.0] * 40)
    tailor = Rewritings(program, tailored, 1024)
    assert tailor.get(rare, 100, 900) is None
    assert Fused.OR_SPARSE in tailor.get(rare, 100, 1000).ops[:, 0]
    assert len(tailor.get(never, 2000, 2000).ops) == 2


@pytest.mark.filterwarnings("ignore::stochastic.StochasticWarning")
def test_a_long_count_of_a_plant_tree_ends_with_the_reference_s_bits(shared):
    wiring = Wiring(sc.load(shared / "data/plants/pwr/LLOCA.xml", top="FT44.G31"))
    job = Job(lower(wiring.logic, [wiring.below(1)]), wiring.names, wiring.probabilities([1.0]), 3, 2**30)
    ours, start, stop = Runner(job, VectorBackend()), 2000 * BLOCK, 2050 * BLOCK
    ours.count(0, start)
    assert np.array_equal(ours.words(start, stop), Runner(job, open_backend("numpy")).words(start, stop))
