import itertools
import math
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stochastic as sc


def counter(states, state, x):
    return np.clip(state + 2 * x - 1, 0, states - 1), state >= states // 2


def random_tables(rng, states, tops, output_tops):
    shape = (states, *(top + 1 for top in tops))
    return [rng.integers(0, top + 1, shape) for top in (states - 1, *output_tops)]


def machine_of(tables, start=0):
    return sc.Machine(lambda *index: tuple(table[index] for table in tables), len(tables[0]), start)


def plain_loop(tables, start, inputs):
    """The outputs, with time last."""
    inputs = np.broadcast_arrays(*inputs)
    state, outputs = np.full(inputs[0].shape[:-1], start), []
    for t in range(inputs[0].shape[-1]):
        state, *made = (table[state, *(x[..., t] for x in inputs)] for table in tables)
        outputs.append(made)
    return np.moveaxis(np.array(outputs), 0, -1)


def as_tuple(result):
    return result if isinstance(result, tuple) else (result,)


LAYOUTS = [([1], [1]), ([1, 1], [1, 1]), ([2, 1], [5]), ([9, 1, 2], [1, 300])]


@pytest.mark.parametrize("backend", ["numpy", "cpu"])
@given(st.integers(0, 2**32), st.sampled_from([1, 3, 300]), st.sampled_from(LAYOUTS), st.integers(1, 140))
def test_random_machines_equal_a_plain_loop(backend, seed, states, layout, length):
    rng = np.random.default_rng(seed)
    tables, start = random_tables(rng, states, *layout), rng.integers(states)
    inputs = [
        rng.integers(0, top + 1, (*shape, length)) for top, shape in zip(layout[0], [(11,), (2, 1), ()], strict=False)
    ]
    streams = [sc.Stream.from_bits(x, backend=backend, top=top) for x, top in zip(inputs, layout[0], strict=True)]
    outputs = as_tuple(machine_of(tables, start)(*streams))
    expected = plain_loop(tables, start, inputs)
    assert np.array_equal([output.to_numpy() for output in outputs], expected)
    assert np.array_equal([output.mean() for output in outputs], expected.mean(axis=-1))


@pytest.mark.parametrize("backend", ["numpy", "cpu"])
@pytest.mark.parametrize(
    ("states", "step"),
    [
        (8, lambda s, x: min(7, max(0, s + 2 * x - 1))),
        (60, lambda s, x: min(59, max(0, s + 2 * x - 1))),
        (3, lambda s, x: (s + x) % 3),
        (37, lambda s, x: (s + x) % 37),
    ],
    ids=["forgets at once", "forgets slowly", "never forgets", "never forgets, with many states"],
)
def test_long_streams_in_pieces_equal_a_plain_loop(backend, states, step):
    bits = np.random.default_rng(1).integers(0, 2, (2, 33_333))
    machine = sc.Machine(lambda s, x: (step(s, x), s), states, start=1)
    expected = [list(itertools.accumulate(row[:-1], step, initial=1)) for row in bits.tolist()]
    assert np.array_equal(machine(sc.Stream.from_bits(bits, backend=backend)).to_numpy(), expected)


@given(st.integers(0, 2**32), st.integers(1, 6), st.integers(1, 4))
def test_the_exact_mean_is_that_over_all_inputs(seed, states, length):
    rng = np.random.default_rng(seed)
    tables, masses = random_tables(rng, states, [2, 1], [1, 4]), np.array([0.2, 0.3, 0.5])
    x, y = np.divmod(np.array(list(itertools.product(range(6), repeat=length))), 2)
    weights = (masses[x] * np.where(y, 0.7, 0.3)).prod(axis=1)
    expected = plain_loop(tables, 0, [x, y]).mean(axis=-1) @ weights
    assert machine_of(tables).exact(masses, 0.7, length=length) == pytest.approx(tuple(expected), abs=1e-14)


@given(st.integers(0, 2**32), st.integers(1, 12), st.sampled_from([0, 0.3, 1]))
def test_the_limit_is_the_mean_of_a_very_long_stream_even_with_traps_and_cycles(seed, states, p):
    rng = np.random.default_rng(seed)
    tables = random_tables(rng, states, [1], [3])
    traps = rng.integers(states, size=2)
    tables[0][traps] = traps[:, None]
    machine = machine_of(tables, rng.integers(states))
    assert machine.exact(p) == pytest.approx(machine.exact(p, length=2**60), abs=1e-11)


def test_the_limit_keeps_its_digits_where_times_overflow():
    def two_wells(state, x):  # the state drifts away from the middle, and crosses it once in 9^400 positions
        outward = np.where(state < 400, -1, 1)
        return np.clip(state + outward * (2 * x - 1), 0, 799), state >= 400

    assert sc.Machine(two_wells, 800).exact(0.9) == pytest.approx(0.5, rel=1e-9)
    assert sc.Machine(partial(counter, 64), 64).exact(0.1) == pytest.approx(1 / (1 + 9.0**32), rel=1e-12)


def test_a_large_machine_has_an_exact_mean_unless_its_states_are_closely_tied():
    machine = sc.Machine(lambda s, x: (np.minimum(s + x, 9999), s), 10_000)
    assert machine.exact(0.25, length=101) == pytest.approx(0.25 * 50)
    assert machine.exact(0.25) == 9999
    scrambler = sc.Machine(lambda s, x: ((3 * s + x * s * s + 1) % 50_021, s % 2), 50_021)
    with pytest.raises(sc.LimitError, match=r"states.*limit of 4,096.*give a short length"):
        scrambler.exact(0.25, length=2**40)


def test_outputs_may_come_as_a_tuple_and_the_step_may_change_its_arguments():
    def step(state, x):
        state += x
        return state % 2, (x, 1)

    x = sc.Stream.from_bits("0110")
    assert [z.decode() for z in sc.Machine(step, 2)(x)] == [0.5, 1]


def test_mistakes_with_machines_get_clear_errors():
    x = sc.Stream.from_bits("0110")
    toggle = sc.Machine(lambda s, x: (s ^ x, s), 2)
    mistakes = {
        "in state 3 with input 1.*next state 4.*0 to 3": lambda: sc.Machine(lambda s, x: (s + x, s), 4)(x),
        "in state 0 with input 1.*next state -1": lambda: sc.Machine(lambda s, x: (s - x, s), 4).exact(0.5),
        "the output 0.5": lambda: sc.Machine(lambda s, x: (s, x / 2), 1)(x),
        "the output -1": lambda: sc.Machine(lambda s, x: (s, ~x), 1)(x),
        r"must return \(next state, output\)": lambda: sc.Machine(lambda s, x: s, 2)(x),
        "not a state and 2 inputs": lambda: toggle(x, x),
        "start of a machine of 2 states": lambda: sc.Machine(max, 2, start=2),
        r"limit of 2\^20": lambda: sc.Machine(max, 10**9),
        "past the limit of 67,108,864": lambda: sc.Machine(lambda s, *xs: (s, s), 2)(*[x] * 30),
        "use exact_each": lambda: toggle.exact(np.linspace(0, 1, 5)),
        "not streams": lambda: toggle.exact(x),
        "from 0 to 1": lambda: toggle.exact(math.nan),
        "scale of at least 3": lambda: sc.accumulate(x + x + x, 2),
        "stanh takes two-state": lambda: sc.stanh(x + x, 4),
    }
    for message, mistake in mistakes.items():
        with pytest.raises(sc.StochasticError, match=message):
            mistake()
