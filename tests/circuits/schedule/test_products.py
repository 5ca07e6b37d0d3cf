"""A sum of products runs as one step, and has the bits of the same sum in plain NumPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from stochastic.backends.cpu_fallback.vector.backend import VectorBackend

import stochastic as sc
from stochastic.circuits.schedule import products, scheduler
from stochastic.circuits.schedule.schedule import forget_schedules, scheduled
from stochastic.core.engine.backends import open_backend
from stochastic.core.program.circuits import FIXED_ROWS
from stochastic.core.program.ops import Form, Op
from stochastic.core.program.plan import PLANE, Plan
from stochastic.core.program.products import LEFT, RIGHT, Products

RNG = np.random.default_rng(1)
PIXELS, WEIGHTS, MASK = RNG.random((5, 37)), RNG.random((3, 37)), RNG.integers(-2, 3, (3, 37))
IMAGES, FILTERS = RNG.random((2, 6, 7)), RNG.random((3, 3, 4))


def dense(enc, shared=False):
    return (enc.encode_each(PIXELS, shared=shared)[:, None] & enc.encode_each(WEIGHTS, shared=shared)).sum(-1)


def shared_bipolar(enc):
    x, w = (enc.encode_each(values, shared=True) for values in (PIXELS, WEIGHTS))
    return (~(x[:, None] ^ w)).sum(-1)


def pruned(enc):
    return ((enc.encode_each(PIXELS)[:, None] & enc.encode_each(WEIGHTS)) * MASK).sum(-1)


def whole_numbers(enc):
    return sc.matmul(enc.uniform(2, (4, 9)) - 2, enc.uniform(3, (9, 3)))


def dot_products(enc):
    return (enc.encode_each(PIXELS) | enc.encode_each(PIXELS)).sum(-1)


def convolution(enc):
    patches = sc.windows(enc.encode_each(IMAGES), (3, 4), axis=(1, 2))
    return (patches[:, None] & enc.encode_each(FILTERS)[:, None, None]).sum((-2, -1))


def delayed_weights(enc):
    return (enc.encode_each(PIXELS)[:, None] & enc.encode_each(WEIGHTS).delay(70)).sum(-1)


def two_layers_with_counters(enc):
    def step(level, total):
        return sc.clip(level + total - 4, 0, 15), level >= 8

    hidden = sc.scan(step, 8, (enc.encode_each(PIXELS)[:, None, :16] & enc.encode_each(np.full((9, 16), 0.5))).sum(-1))
    return (hidden[:, None] & enc.encode_each(WEIGHTS[:, :9])).sum(-1)


CIRCUITS = dense, shared_bipolar, pruned, whole_numbers, dot_products, convolution, delayed_weights


@pytest.fixture(autouse=True)
def small_sums_count(monkeypatch):
    monkeypatch.setattr(products, "_FEWEST_PRODUCTS", 1)


@pytest.mark.parametrize("backend", ["numpy", "cpu"])
@pytest.mark.parametrize("circuit", [*CIRCUITS, two_layers_with_counters])
def test_a_sum_of_products_is_one_step_with_the_bits_of_stored_streams(circuit, backend):
    arch = sc.Architecture(circuit)
    assert any(isinstance(step, Products) for step in scheduled(arch._traced(333).nodes, 333).steps)
    stored = circuit(sc.Encoder(333, seed=1, backend="numpy")).to_numpy()
    assert np.array_equal(arch.run(333, seed=1, backend=backend).mean, stored.mean(-1))


@pytest.mark.filterwarnings("ignore:these streams are correlated")
@pytest.mark.parametrize("encoding", ["bernoulli", "sobol", "lfsr"])
@pytest.mark.parametrize("circuit", [dense, shared_bipolar])
def test_repeats_and_threads_give_what_single_gates_give(circuit, encoding, monkeypatch):
    def means(threads):
        options = {"seed": 1, "encoding": encoding, "threads": threads, "backend": "cpu", "keep_repeats": True}
        return sc.Architecture(circuit).run(600, 3, **options).means

    in_one_step = means(threads=4)
    monkeypatch.setattr(scheduler, "sums_of_products", lambda *given: {})
    forget_schedules()
    assert np.array_equal(in_one_step, means(threads=1))


def test_a_layer_takes_rows_for_its_factors_and_not_for_its_products():
    def layer(enc):
        return (enc.encode_each(np.zeros((500, 1, 784))) & enc.encode_each(np.zeros((128, 784)))).sum(-1)

    built = scheduled(sc.Architecture(layer)._traced(256).nodes, 256)
    assert built.copies == 500 and built.rows == len(FIXED_ROWS) + 784 + 128 * 10


@settings(max_examples=8)
@given(
    st.sampled_from([128, 256, 512]),
    st.sampled_from([15, 53]),
    st.tuples(st.integers(1, 2), st.integers(1, 3), st.sampled_from([1, 3])),
    st.lists(st.integers(1, 3), min_size=1, max_size=3),
)
def test_the_vector_kernel_counts_as_a_loop_over_bits_does(bits, terms, shape, runs):
    rng, (batches, left_lines, right_lines), digits = np.random.default_rng(2), shape, terms.bit_length()
    columns = np.repeat(np.arange(len(runs)), runs)
    rows = rng.integers(0, 2**64, (20 + np.prod(shape) * digits, len(columns), 8), np.uint64)
    common = rng.integers(0, 2**64, (20, len(runs), 8), np.uint64)
    left, right = (rng.integers(0, 20, (1, batches, lines, terms), np.int32) for lines in (left_lines, right_lines))
    outputs = (20 + digits * np.arange(np.prod(shape), dtype=np.int32)).reshape(shape)
    steps = [(PLANE, LEFT, 0, 0), (PLANE, RIGHT, 0, 0), (Op.GATE + Form.AND_NOT, 0, 1, 0), (Op.OUTPUT, 2, 0, 0)]

    def bits_of(words):
        return np.unpackbits(np.ascontiguousarray(words).view(np.uint8), axis=-1).astype(int)

    wanted = bits_of(rows[left[0]][:, :, None] & ~common[:, columns][right[0]][:, None]).sum(axis=3)
    for backend in VectorBackend(bits), open_backend("numpy"):
        window = rows.copy()
        backend.circuit_kernels().products(Products(Plan(steps, 1), left, right, outputs, True))(
            window, common, columns
        )
        assert np.array_equal(sum(bits_of(window[outputs + place]) << place for place in range(digits)), wanted)
