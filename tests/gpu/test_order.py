"""An arranged program computes what the original does."""

from dataclasses import replace

import numpy as np
import pytest
from stochastic.backends.gpu import order

from stochastic.core.compiler.lower import lower
from stochastic.core.engine.backends import open_backend
from stochastic.core.engine.jobs.job import Job
from stochastic.core.engine.runner import Runner
from stochastic.core.logic import Logic
from stochastic.core.program.encodings import encoding_named
from stochastic.core.program.ops import BLOCK, FORMS, Op


def tangle(seed, sources=24, gates=120):
    """A job whose gates take their inputs from anywhere, so that many values stay alive."""
    rng, logic = np.random.default_rng(seed), Logic()
    signals = [logic.plane(i, 0) for i in range(sources)]
    for _ in range(gates):
        gate = (logic.all_of, logic.any_of, logic.parity)[rng.integers(3)]
        signals.append(gate([signals[i] for i in rng.choice(len(signals), 2, replace=False)]))
    masses = [np.array([[q, 1 - q]]) for q in rng.choice([5e-4, 0.05, 0.4], sources)]
    return Job(lower(logic, signals[-12:]), list(map(str, range(sources))), masses, seed, 2 * BLOCK)


def outputs_of(program):
    """The outputs as words, with a random word for each draw."""
    draws = np.random.default_rng(0).integers(2**63, size=len(program.ops) * 4).tolist()
    slots, memory, outputs = {}, {}, {}
    for code, target, a, b, c in program.ops.tolist():
        if code >= Op.GATE:
            slots[target] = FORMS[code - Op.GATE](slots[a], slots[b], slots[c])
        elif code in (Op.OUTPUT, Op.STORE):
            (outputs if code == Op.OUTPUT else memory)[target] = slots[a] ^ -b
        elif code in (Op.UNIFORM, Op.PATCH):
            slots[target] = slots[a] ^ draws[b]
        else:
            slots[target] = {Op.LOAD: memory.get(b), Op.ZERO: 0}.get(code, draws[b])
    return outputs


@pytest.fixture
def few_registers(monkeypatch):
    monkeypatch.setattr(order, "_SLOTS_IN_REGISTERS", 4)
    monkeypatch.setattr(order, "_MOST_SLOTS_UNPARKED", 4)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("changes", [{}, {"coupled": True}, {"encoding": encoding_named("non-bernoulli")}], ids=str)
def test_parked_values_come_back_where_they_are_needed(few_registers, seed, changes):
    program = replace(tangle(seed), **changes).assembled()[0]
    arranged = order.with_fewer_slots(program)
    assert arranged.memory > 0
    assert arranged.slots <= 4 + 3 < program.slots
    assert outputs_of(arranged) == outputs_of(program)


def test_the_kernel_of_an_arranged_program_gives_numpy_s_counts(few_registers, any_gpu):
    job = tangle(1, sources=10, gates=60)
    assert order.with_fewer_slots(job.assembled()[0]).memory > 0
    ours, reference = (Runner(job, open_backend(name)).count(0, BLOCK).counts for name in ("gpu", "numpy"))
    assert np.array_equal(ours, reference)
