"""`scan` against a plain loop, in each of the layouts that it may take."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from stochastic.backends.cpu_fallback.vector.circuits import kernel

import stochastic as sc
from stochastic.circuits.stored import storage


def looped(step, start, *inputs):
    """The outputs of a step function on NumPy's integers, with time last."""
    state, made = start, []
    for t in range(inputs[0].shape[-1]):
        state, output = step(state, *(x[..., t].astype(np.int64) for x in inputs))
        made.append(output)
    return np.stack(np.broadcast_arrays(*made), axis=-1)


def divider(count, x, y, r):
    z = r < count
    return sc.clip(count + x - (z & y), 0, 8191), z


@pytest.fixture(params=["lanes", "compiled", "large", "integers", "numpy"])
def backend(request, monkeypatch):
    monkeypatch.setattr(kernel, "_WORDS_FOR_CODE", 0 if request.param == "compiled" else np.inf)
    monkeypatch.setattr(kernel, "_WORDS_FOR_LAYOUT", 0)
    monkeypatch.setattr(kernel, "_MOST_TRANSPOSED_WORDS", 0 if request.param == "large" else np.inf)
    monkeypatch.setattr(kernel, "_GATES_FOR_COMPILE", 0 if request.param == "integers" else np.inf)
    monkeypatch.setattr(kernel, "_GATES_PER_WORD", np.inf)
    return "numpy" if request.param == "numpy" else "cpu"


@pytest.mark.parametrize("shape", [(), (3,), (70, 9), (2100,)], ids=str)
def test_a_divider_of_13_bits_has_the_bits_of_a_loop(backend, shape):
    enc = sc.Encoder(333, seed=1, backend=backend)
    inputs = enc.encode_each(np.full(shape, 0.7)), enc.encode(0.8), enc.uniform(8, shape)
    start = np.arange(np.prod(shape, dtype=int)).reshape(shape) % 200
    assert np.array_equal(sc.scan(divider, start, *inputs), looped(divider, start, *(x.to_numpy() for x in inputs)))


OPERATIONS = [
    lambda a, b, k: a + b,
    lambda a, b, k: a - b * k,
    lambda a, b, k: sc.clip(a, -9, 9) * sc.clip(b, -9, 9),
    lambda a, b, k: abs(a) >> k % 3,
    lambda a, b, k: a // k,
    lambda a, b, k: a % -k,
    lambda a, b, k: sc.where(a < b, a, k),
    lambda a, b, k: sc.maximum(a, b),
    lambda a, b, k: 1 * ((a > 0) ^ (b == k)),
    lambda a, b, k: 1 * (~(a > 0) | (b != k)),
    lambda a, b, k: a[..., [1, k % 3, 0]],
    lambda a, b, k: a.sum(-1)[..., None] - b,
    lambda a, b, k: a.min(-1)[..., None] + b,
    lambda a, b, k: a * np.array([k, -1, 0]),
    lambda a, b, k: a[::-1] + np.array([[0], [k]]),
]
steps = st.lists(
    st.tuples(st.sampled_from(OPERATIONS), st.integers(0, 99), st.integers(0, 99), st.integers(1, 9)),
    min_size=4,
    max_size=7,
)


@pytest.mark.parametrize("layout", ["lanes", "compiled", "integers", "numpy"])
@settings(max_examples=9)
@given(steps, st.integers(-20, 0), st.integers(1, 5000), st.integers(0, 99))
def test_random_circuits_have_the_bits_of_a_loop(layout, program, low, high, seed):
    def step(state, x):
        signals = [x, state["a"], state["b"] + 0 * x]
        for work, first, second, k in program:
            signals.append(work(signals[-1 - first % 3], signals[second % len(signals)], k))
        return {"b": signals[-2] % 11, "a": sc.clip(signals[-1] + state["a"], low, high)}, signals[-1] + state["b"]

    x, start = np.random.default_rng(seed).integers(-3, 6, (2, 3, 70)), {"a": np.full((2, 3), low), "b": [1, 2, 3]}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(kernel, "_GATES_FOR_COMPILE", 0 if layout == "integers" else np.inf)
        patch.setattr(kernel, "_GATES_PER_WORD", np.inf)
        patch.setattr(kernel, "_WORDS_FOR_CODE", 0 if layout == "compiled" else np.inf)
        patch.setattr(kernel, "_WORDS_FOR_LAYOUT", 0)
        made = sc.scan(step, start, sc.Stream.from_ints(x, backend="numpy" if layout == "numpy" else "cpu"))
    assert np.array_equal(made, looped(step, start | {"b": np.array(start["b"])}, x))


def test_delays_machines_and_scans_inside_a_step_get_their_own_registers(backend):
    x = sc.Encoder(600, seed=2, backend=backend).encode_each([0.3, 0.6])
    toggle = sc.Machine(lambda state, x: ((state + x) % 3, state), states=3)

    def step(last, x):
        fed = x ^ last
        return sc.stanh(fed, 6), fed, fed.delay(3), toggle(fed), last

    fed, late, counted, last = sc.scan(step, 0, x)
    assert np.array_equal(last, sc.stanh(fed, 6).delay(1)) and np.array_equal(fed, x ^ last)
    assert np.array_equal(late, fed.delay(3)) and np.array_equal(counted, toggle(fed)) and counted.top == 2


def test_the_gpu_has_the_same_bits(any_gpu, monkeypatch):
    monkeypatch.setattr(storage, "trial", lambda backend: np.zeros(1))  # it tries the draws, which are slow to emulate
    rng = np.random.default_rng(1)
    given = rng.integers(0, 2, (3, 12)), rng.integers(0, 4, 12)  # the selftest has a longer loop

    def bits(backend):
        x, r = (sc.Stream.from_ints(array, backend=backend) for array in given)
        return sc.scan(lambda n, x, r: (sc.clip(n + x.delay(3) - (r < n), 0, 3), n - 1), 0, x, r).to_numpy()

    assert np.array_equal(bits("gpu"), bits("cpu")) and any_gpu.launches


def test_a_circuit_without_inputs_takes_a_length():
    register = sc.scan(lambda s: ((s << 1) % 16 + (s.bit(3) ^ s.bit(2)), s), 1, length=15)
    assert sorted(register.to_numpy()) == list(range(1, 16))


def test_inputs_may_come_in_a_list_and_arrays_unpack_at_any_length():
    def design(enc):
        return sc.scan(lambda last, pair: (sc.mux(last, *pair), last), 0, list(enc.encode_each([0.3, 0.9])))

    assert sc.Architecture(design).run(99, seed=1).mean == design(sc.Encoder(99, seed=1)).mean()
    assert sc.Architecture(design).exact() == pytest.approx(0.3 / (0.3 + 0.1))
    assert sc.Architecture(design).cost(2**50).gates == {"mux": 1}


def test_ranges_are_tight_and_the_step_is_called_only_a_few_times():
    calls = []

    def step(state, x):
        calls.append(state)
        count, held, average = state
        following = sc.clip(count + x, 0, 5000), sc.where(x, count >> 1, held), sc.clip(average // 2 + 9 * x, 0, 999)
        return following, (*state, sc.mvel(count, 4000), sc.select(held, np.arange(2501)))

    outputs = sc.scan(step, (0, 0, 0), sc.Stream.from_bits("0110"))
    assert [x.top for x in outputs] == [5000, 2500, 18, 1, 2500] and len(calls) == 2


@pytest.mark.parametrize(
    ("step", "words"),
    [
        (lambda count, x: (count + x, x), "register count has no bound.*sc.clip.*%"),
        (lambda count, x: (count * count + 2, x), "register count has no bound"),
        (lambda count, x: (1 if x else 0, x), "sc.where"),
        (lambda count, x: (max(count, x), x), "sc.where"),
        (lambda count, x: (1 if x == 1 else 0, x), "sc.where"),
        (lambda count, x: (count, sc.Encoder(4).encode(0.5)), "new source"),
        (lambda count, x: (count, x.mean()), "whole stream"),
        (lambda count, x: (count, x.delay(1, circular=True)), "circular"),
        (lambda count, x: ((count + 1) % 5, sc.select(count, [1, 2, 3, 4])), "from 0 to 4.*may leave"),
        (lambda count, x: ((count + 1) & 7, x), "bit masks"),
        (lambda count, x: (count, np.arange(2)[x]), "sc.select"),
        (lambda count, x: count, "must return"),
        (lambda count, x: (count, ()), "must return"),
        (lambda count, x: (count, x in {1, 2}), "set or a dict.*sc.select"),
        (lambda count, x: (count, len(sc.stack([x, x]))), r"x.shape\[0\]"),
        (lambda count, x: (count, (count ^ x).delay(10**7)), "limit of 65,536"),
        (lambda count, x: (np.clip(count + x, 0, 3), x), "sc.clip"),
        (lambda count, x: ((count, x), x), "one form"),
        (lambda count, x: (sc.stack([count, x]), x), "shape"),
    ],
)
def test_a_mistake_points_at_the_users_line(step, words):
    with pytest.raises(sc.StochasticError, match=rf"test_scan.py:\d+: .*{words}"):
        sc.scan(step, 0, sc.Stream.from_bits("0110"))


def test_long_chains_and_leaky_sums_find_their_ranges():
    x = sc.Stream.from_bits(np.ones((2, 60), int))
    assert sc.scan(lambda s, x: ((7 * x, *s[:-1]), s[-1]), (0,) * 50, x).mean().tolist() == [7 * 10 / 60] * 2
    assert sc.scan(lambda s, x: ((255 * s + 65536 * x) >> 8, s), 0, x).top == 65536


def test_a_step_takes_no_stream_that_is_cut_in_time():
    def design(enc):
        part = enc.encode(0.5).during(3, 9)
        return sc.scan(lambda last: (part, last), 0, length=enc.length)

    with pytest.raises(sc.InputError, match="apply `during` last"):
        sc.Architecture(design).run(20)


def test_a_signal_that_escapes_its_step_is_refused():
    escaped = []
    sc.scan(lambda s, x: (escaped.append(s) or x, s), 0, sc.Stream.from_bits("01"))
    with pytest.raises(sc.InputError, match="return it as an output"):
        escaped[-1] + 1
