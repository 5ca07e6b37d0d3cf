import itertools
import math
import traceback
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, stats

import stochastic as sc
from examples.gallery.divider import divider
from stochastic.circuits.exact import diagrams, outcomes, sums
from stochastic.circuits.machines import long_run
from stochastic.circuits.machines.long_run import time_shares
from stochastic.core.chains import powers
from stochastic.core.solver.deadline import Deadline, Unsolved

pytestmark = pytest.mark.filterwarnings("ignore::stochastic.core.errors.StochasticWarning")


def exact(function, *values, **options):
    return sc.Architecture(function, *values).exact(**options)


def close(value, within=1e-11):
    return pytest.approx(value, rel=within, abs=within)


# Each takes two arrays whose last axis has three elements.
LOGIC = [
    lambda a, b: a + b,
    lambda a, b: a - 2 * b,
    lambda a, b: sc.clip(a, -3, 3) * sc.clip(b, -3, 3),
    lambda a, b: abs(a) * [2, -1, 3],
    lambda a, b: a < b,
    lambda a, b: a <= [0, 1, 2],
    lambda a, b: (a == b) ^ (a > 0),
    lambda a, b: sc.where(a > 0, b, 1 - a),
    lambda a, b: sc.maximum(a, b) % 3,
    lambda a, b: sc.minimum(a, b) // 2 + abs(b).bit(1),
    lambda a, b: sc.roll(a, 1, -1) > b[..., [0, 0, 2]],
    lambda a, b: sc.concatenate([a[..., 1:], b[..., :1]], axis=-1),
    lambda a, b: a.sum(-1)[..., None] > b,
    lambda a, b: sc.select(a % 3, b[..., None, :]),
    lambda a, b: sc.select(a % 4, [5, -1, 0, 2]),
    lambda a, b: sc.select((a + 3 * b) % 10, [a * i - b for i in range(10)]) % 5,
    lambda a, b: sc.voter([a > 0, b > 0, a > b], 2),
    lambda a, b: a.delay(1) + b,
    lambda a, b: a.delay(2) < b.delay(1),
]
FEEDBACK = [
    lambda a, b: sc.stanh(a > b, 3),
    lambda a, b: sc.scan(lambda s, a, b: (sc.clip(s + a - b, -1, 1), s * a), [0, 1, -1], a, b),
    lambda a, b: sc.scan(lambda s, a: (sc.roll(s, 1, -1) ^ (a > 0), s), [1, 0, 0], a),
    lambda a, b: sc.scan(lambda s, a: ((s.delay(1) + a) % 2, s), [1, 1, 1], a),
]


def circuits(operations, most):
    return st.lists(
        st.tuples(st.sampled_from(operations), st.integers(0, 9), st.integers(0, 9)), min_size=1, max_size=most
    )


def built(steps, nested, level, number, ticks):
    """`nested` has three streams of one source, and `level` three states."""
    signals = [x[..., None] + np.zeros(3, int) for x in (ticks, level)]
    signals += [number[..., None] < [1, 2, 1], nested]
    for operation, a, b in steps:
        signals.append(operation(signals[-1 - a % 2], signals[b % len(signals)]))
    return signals[-1]


def drawn(enc, steps, start=0):
    nested = enc.encode_each([0.2, 0.7, 0.2], shared=True)
    return built(steps, nested, enc.encode([0.5, 0.1, 0.4]), enc.uniform(1), enc.counter(1)).during(start, None)


def by_brute_force(steps, length, start):
    """Stored streams for every sequence of outcomes, along a first axis."""
    sequences = np.array(list(itertools.product(range(18), repeat=length)))
    band, level, number = sequences % 3, sequences // 3 % 3, sequences // 9
    chances = (np.take([0.2, 0.5, 0.3], band) * np.take([0.5, 0.1, 0.4], level) / 2).prod(axis=1)
    nested = (band[:, None] < np.array([1, 2, 1])[:, None]).astype(int)
    inputs = map(sc.Stream.from_ints, (nested, level, number, 0 * number + np.arange(length) % 2))
    return chances @ built(steps, *inputs).during(start, None).mean()


@settings(max_examples=40)
@given(circuits(LOGIC + FEEDBACK, 4), st.integers(0, 2))
def test_random_circuits_have_the_mean_over_all_their_inputs(steps, start):
    assert exact(drawn, steps, start, length=3) == close(by_brute_force(steps, 3, start))


@settings(max_examples=15)
@given(circuits(LOGIC[:-2] + FEEDBACK, 2))
def test_the_limit_is_that_of_ever_longer_runs(steps):
    assert exact(drawn, steps) == close(exact(drawn, steps, length=2**50), 1e-9)


@settings(max_examples=25)
@given(circuits(LOGIC, 3))
def test_the_solver_agrees_with_the_tables(steps):
    def circuit(enc):
        return built(
            steps, enc.encode_each([0.2, 0.7, 0.4], shared=True), enc.encode([0.5, 0.1, 0.4]), *enc.uniform(2, 2)
        )

    listed = exact(circuit, length=4)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(outcomes, "MAX_EXACT_OUTCOMES", 0)
        assert exact(circuit, length=4, max_seconds=3000) == close(listed)


@settings(max_examples=30)
@given(st.integers(2, 200), st.integers(1, 4), st.integers(0, 2**32), st.integers(0, 300), st.integers(1, 300))
def test_a_chain_has_the_shares_of_its_matrix_powers(states, moves, seed, start, count):
    rng = np.random.default_rng(seed)
    matrix = np.zeros((states, states))
    for _ in range(moves):
        matrix[range(states), (np.arange(states) + rng.integers(-9, 10, states)).clip(0, states - 1)] += (
            0.2 + rng.random(states)
        )
    matrix /= matrix.sum(axis=1, keepdims=True)
    reached = np.sort(sparse.csgraph.breadth_first_order(sparse.csr_array(matrix), 0, return_predecessors=False))
    matrix = matrix[reached][:, reached]
    history = list(
        itertools.accumulate(range(start + count - 1), lambda x, _: x @ matrix, initial=np.eye(len(matrix))[0])
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(powers, "_SMALL_COST", 0)
        assert time_shares(sparse.csr_array(matrix), range(start, start + count)) == close(
            np.mean(history[start:], axis=0)
        )
    lazy = (matrix + np.eye(len(matrix))) / 2
    for _ in range(150):
        lazy = lazy @ lazy
        lazy /= lazy.sum(axis=1, keepdims=True)
    assert time_shares(sparse.csr_array(matrix), None) == close(lazy[0], 1e-9)


def test_two_wells_keep_their_weights_across_a_barrier_that_no_double_can_hold():
    def step(state, x):  # drifts away from the middle
        return np.clip(state + np.where(state < 1000, 1, -1) * (2 * x - 1), 0, 1999), state < 1000

    assert sc.Machine(step, 2000).exact(0.01) == close(0.5, 1e-9)


def test_closed_forms_without_feedback():
    def circuit(enc):
        x, (low, high) = enc.encode(0.3), enc.encode_each([0.2, 0.7], shared=True)
        return {
            "nested": (low & high, low | high, low ^ high),
            "correlated": x ^ enc.encode(0.9, correlated_with=x) ^ enc.encode(0.1, correlated_with=x),
            "square": x & x.delay(5),
            "flipped": x ^ enc.encode(0.1),
            "bernstein": sc.bernstein(enc.encode_each([0.3] * 2), enc.encode_each([0.1, 0.9, 0.4])),
            "wide": (enc.uniform(60) < 2**58, enc.uniform(50), enc.uniform(9) <= enc.uniform(9)),
        }

    found = exact(circuit)
    assert found.pop("nested") == close((0.2, 0.7, 0.5))
    assert found.pop("wide") == close((0.25, 2**49 - 0.5, 513 / 1024))
    assert found == close({"correlated": 0.7, "square": 0.09, "flipped": 0.34, "bernstein": 0.463})
    assert exact(circuit, length=20)["square"] == close(0.09 * 15 / 20)
    assert exact(lambda enc: enc.encode([0.5, 0.2, 0.3]) - 3, bipolar=True) == close(2 * -2.2 + 1 + 3)


def test_what_has_too_many_outcomes_to_list_goes_to_the_solver():
    assert exact(lambda enc: enc.uniform(30) < enc.uniform(30), max_seconds=3000) == close((1 - 2**-30) / 2, 1e-14)


def test_a_wide_sum_has_its_mean_and_its_tail():
    x, w = np.random.default_rng(1).random(784), np.array([[0.2], [0.3]]) * np.ones(784)
    assert exact(lambda enc: (enc.encode_each(x) & enc.encode_each(w)).sum(-1)) == close(w @ x)
    assert exact(lambda enc: enc.encode_each(w).sum(-1) > 200) == pytest.approx(stats.binom.sf(200, 784, w[:, 0]))


def test_a_wide_multiplexer_and_a_wide_voter():
    def filtered(enc):
        x = enc.encode([0.5, 0.2, 0.3])
        return sc.select(enc.encode(taps), [x.delay(i) - 5 for i in range(100)])

    taps = np.arange(100) / 4950
    assert exact(filtered, length=200) == close(0.8 * taps @ (1 - np.arange(100) / 200) - 5)
    voted = exact(lambda enc: sc.voter(enc.encode_each(np.full(500, 0.3)), 320, weights=[2] * 500))
    assert voted == close(stats.binom.sf(159, 500, 0.3))


def test_closed_forms_with_feedback():
    x = np.array([-0.5, 0.01, 0.2])
    tanh = exact(lambda enc: sc.stanh(enc.encode_each(x, bipolar=True), 8), bipolar=True)
    assert tanh == close(np.tanh(4 * np.arctanh(x)))
    assert tanh == close(sc.stanh.exact_each(x, 8, bipolar=True))
    assert exact(lambda enc: sc.sexp(enc.encode(0.6), 8, 2)) == close((1 - 1.5**6) / (1 - 1.5**8))
    assert sc.sexp.exact(0.6, 8, gain=2) == close((1 - 1.5**6) / (1 - 1.5**8))
    quotient = 0.25 * (1 - 0.2 * (1 - 0.2**10) / 8)
    assert exact(lambda enc: sc.divide(*enc.encode_each([0.2, 0.8], shared=True)), length=10) == close(quotient)
    assert sc.divide.exact(0.2, 0.8, shared=True, length=10) == close(quotient)
    paired = exact(lambda enc: sc.multiply(*sc.desynchronize(enc.encode(0.3), enc.encode(0.6))))
    assert paired == close(0.18**2 / (0.18 + 0.28))
    assert sc.synchronize.exact(0.3, 0.6, depth=2) == close((0.3, 0.6))
    assert sc.desynchronize.exact(0.3, 0.6) == close((0.3, 0.6))
    assert sc.accumulate.exact([0.2, 0.3, 0.5], 2) == close(0.65)
    with pytest.raises(sc.InputError, match="stanh takes states up to 1"):
        sc.stanh.exact([0.2, 0.3, 0.5], 4)


@pytest.mark.parametrize(("bits", "length"), [(12, 2**16), (13, 5000)])
def test_a_divider_follows_its_time_constant(bits, length):
    """Away from its top, the count's mean follows a linear recurrence."""
    rate = 0.8 / 2**bits
    assert exact(divider, 0.2, 0.8, bits, length=length) == close(
        0.25 * (1 - (1 - (1 - rate) ** length) / (rate * length))
    )


def test_many_wide_dividers_have_their_quotients():
    a = np.resize([0.2, 0.3], 4096)
    assert exact(divider, a, 0.8, 16) == close(a / 0.8, 1e-9)
    assert exact(divider, 0.5, 0, 40, length=3) == pytest.approx(0.5 / 2**40)


def test_delays_before_and_behind_a_machine():
    assert exact(lambda enc: sc.stanh(enc.encode(0.6).delay(100), 8)) == close(sc.stanh.exact(0.6, 8))
    squarer = sc.Machine(lambda s, x: (2 * np.clip(s // 2 + 2 * (x & s) - 1, 0, 3) + x, s // 2 >= 2), 8, start=4)
    for length in (None, 7):
        found = exact(lambda enc: sc.stanh((x := enc.encode(0.7)) & x.delay(1), 4), length=length)
        assert found == close(squarer.exact(0.7, length=length))
    assert exact(lambda enc: sc.stanh(enc.encode(0.6), 8).delay(3), length=10) == close(
        0.7 * sc.stanh.exact(0.6, 8, length=7)
    )


def test_fixed_sequences_count_their_own_ones():
    def circuit(enc):
        slow, register = enc.counter(3, hold=8) < 5, enc.lfsr((4, 3), [1, 9]) <= 6
        return (enc.counter(3) < 3) & slow, register & register.delay(70), sc.stanh(register, 4)

    for length in (1, 1003):
        for found, stream in zip(exact(circuit, length=length), circuit(sc.Encoder(length)), strict=True):
            assert found == close(stream.mean())
    for found, stream in zip(exact(circuit), circuit(sc.Encoder(1920)), strict=True):
        assert found == close(stream.during(960, None).mean())
    stored = sc.Architecture(lambda enc: sc.Stream.from_bits("1101") & enc.encode(0.5))
    assert stored.exact(4) == close(0.375)
    with pytest.raises(sc.InputError, match="give `exact` a length"):
        stored.exact()


def test_the_length_has_its_natural_meaning_in_the_limit():
    def circuit(enc):
        z = sc.stanh(enc.encode(0.6), 4)
        return z.during(enc.length - 1, enc.length), z.during(enc.length // 2, None), z.during(0, 2)

    assert exact(circuit) == close((9 / 13, 9 / 13, 0.8))
    with pytest.raises(sc.InputError, match="changes with the length"):
        exact(lambda enc: enc.encode(1 / enc.length))
    for toggle in (lambda enc: sc.scan(lambda s: (1 - s, s), 0), lambda enc: enc.counter(1)):
        assert exact(toggle) == close(0.5)
        with pytest.raises(sc.LimitError, match="goes round in a cycle"):
            exact(lambda enc, toggle=toggle: toggle(enc).during(enc.length - 1, None))


def test_a_chain_that_can_stick_in_two_places_weighs_them():
    def ruin(enc):
        return sc.scan(
            lambda s, x: (sc.where((s > 0) & (s < 5), sc.clip(s + 2 * x - 1, 0, 5), s), s == 5), 2, enc.encode(0.6)
        )

    assert exact(ruin) == close(float((1 - Fraction(2, 3) ** 2) / (1 - Fraction(2, 3) ** 5)))


def test_a_study_takes_the_limit_as_its_truth():
    (row,) = (
        sc.Architecture(lambda enc: enc.encode(0.5) & enc.encode(0.4)).study(lengths=[1024], repeats=400, seed=1).rows
    )
    assert row.rmse_interval[0] < math.sqrt(0.16 / 1024) < row.rmse_interval[1]


@pytest.mark.parametrize(
    ("circuit", "limit"),
    [
        (lambda enc: divider(enc, 0.2, 0.8, 30), "1,048,576, and it keeps reaching"),
        (lambda enc: sc.stanh((x := enc.encode(0.5)) & x.delay(80), 4), "62 bits"),
        (lambda enc: enc.lfsr((31, 28)) < 5, "don't repeat within the limit"),
        (lambda enc: enc.encode_each(np.full(40_000, 0.5)).sum() > 9, "30,000 operations"),
        (lambda enc: (enc.uniform(30) * enc.uniform(30)).bit(30), "joint outcomes"),
        (lambda enc: divider(enc, np.linspace(0, 1, 50_000), 0.9), "max_seconds"),
    ],
)
def test_what_is_too_large_is_refused_with_its_limit_and_a_remedy(circuit, limit):
    with pytest.raises(sc.LimitError, match=f"{limit}.*`run`.*`truth`"):
        exact(circuit)


@pytest.mark.parametrize(
    ("circuit", "limit"),
    [
        (lambda enc: enc.uniform(1, 2**28).sum(), "33,554,432 terms"),
        (lambda enc: enc.uniform(1, (2**10,) * 3).sum(0).sum(0).sum(0), "33,554,432 terms"),
        (lambda enc: enc.uniform(1, 2**28), "33,554,432 elements"),
        (lambda enc: (enc.uniform(1, (2**14, 1)) & enc.uniform(1, 2**14)).sum() > 3, "30,000 operations"),
    ],
)
def test_a_huge_array_is_refused_before_it_takes_memory(circuit, limit):
    tracemalloc.start()
    try:
        with pytest.raises(sc.LimitError, match=limit) as refusal:
            exact(circuit)
        assert tracemalloc.get_traced_memory()[1] < 2**30
    finally:
        tracemalloc.stop()
    assert "max_seconds" not in str(refusal.value)


def test_one_element_of_a_huge_array_is_solved():
    assert exact(lambda enc: enc.uniform(2, 2**28)[5] > 0, length=10) == close(0.75)


def test_the_terms_of_all_sums_together_have_a_limit(monkeypatch):
    monkeypatch.setattr(sums, "MAX_EXACT_ALL_TERMS", 1000)
    with pytest.raises(sc.LimitError, match="1,000 terms in all"):
        exact(lambda enc: sum(enc.uniform(1, 100) for _ in range(10)))


def mixing(enc, states):
    return sc.scan(lambda s, x: ((s * 5 + x) % states, s % 2), 0, enc.uniform(3))


def two_wells(enc):
    """Its chain is too steep for plain numbers."""
    return sc.scan(
        lambda s, x: (sc.clip(s + sc.where(s < 20, 1, -1) * (2 * x - 1), 0, 39), s < 20), 0, enc.encode(1e-30)
    )


@pytest.mark.parametrize(
    ("circuit", "length", "step"),
    [
        (lambda enc: mixing(enc, 101), 10**9, "_double_stride"),
        (lambda enc: mixing(enc, 101), 10, "_by_single_steps"),
        (lambda enc: mixing(enc, 101), None, "_sparse_rounds"),
        (lambda enc: mixing(enc, 101), None, "_in_plain_numbers"),
        (two_wells, None, "_in_logarithms"),
        (two_wells, None, "_search"),
        (two_wells, None, "_work_out"),
        (two_wells, None, "cone_of"),
        (two_wells, None, "needed_elements"),
    ],
)
def test_every_long_step_stops_when_the_time_is_up(circuit, length, step, monkeypatch):
    """The time runs out as soon as that step is under way, and never otherwise."""

    def left(_):
        return 0 if any(frame.f_code.co_name == step for frame, _ in traceback.walk_stack(None)) else 60

    monkeypatch.setattr(Deadline, "left", property(left))
    with pytest.raises(sc.LimitError, match="time limit of 60 s; raise max_seconds"):
        exact(circuit, length=length)


def test_a_diagram_past_its_size_limit_is_not_blamed_on_the_time(monkeypatch):
    def too_large(*_):
        raise Unsolved("no exact solution within the memory limit")

    monkeypatch.setattr(diagrams, "Solver", too_large)
    with pytest.raises(sc.LimitError, match=r"joint outcomes, and its logic has .* memory limit; use `run`"):
        exact(lambda enc: enc.uniform(30) < enc.uniform(30))


def test_late_positions_are_solved_where_dijkstra_takes_only_narrow_indices(monkeypatch):
    def as_in_scipy_1_13(matrix, **options):
        assert matrix.indices.dtype == matrix.indptr.dtype == np.int32
        return sparse.csgraph.dijkstra(matrix, **options)

    monkeypatch.setattr(long_run, "dijkstra", as_in_scipy_1_13)
    assert exact(lambda enc: sc.stanh(enc.encode(0.6), 4).during(-1, None)) == close(9 / 13)
