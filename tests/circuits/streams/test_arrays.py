import math
import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
from scipy import stats

import stochastic as sc
from tests.support import ALPHA, ENCODINGS, is_plausible

pytestmark = pytest.mark.filterwarnings("error")


def random_states(seed, shape, top=1):
    states = np.random.default_rng(seed).integers(0, top + 1, shape)
    return sc.Stream.from_bits(states, top=top), states


def nests(inner, outer):
    return not np.any(np.asarray(inner) > np.asarray(outer))


@given(hnp.mutually_broadcastable_shapes(num_shapes=3, max_dims=3, max_side=3), st.integers(1, 130))
def test_gates_and_measures_broadcast_as_numpy_does(shapes, length):
    (a, x), (b, y), (c, z) = (random_states(i, (*shape, length)) for i, shape in enumerate(shapes.input_shapes))
    cases = [
        (a & ~b, x & 1 - y),
        (a | b ^ c, x | y ^ z),
        (sc.multiply(a, b, bipolar=True), x == y),
        (sc.mux(a, b, c), np.where(x, z, y)),
        (sc.mux(a + b, c, a, b), np.choose(x + y, [z, x, y])),
        (sc.voter([a, b, c], 1, [1, 0, 0]), x + 0 * y * z),
        (sc.k_out_of_n([a, b, c], 2), x + y + z >= 2),
        (sc.weighted_sum([a, b, c], [5, 0, 2]), 5 * x + 0 * y + 2 * z),
        (sum([a, b, c]).delay(3, circular=True), np.roll(x + y + z, 3, axis=-1)),
        (sc.stack([a, b + c], axis=-1), np.stack(np.broadcast_arrays(x, y + z), axis=-2)),
    ]
    for stream, expected in cases:
        assert stream.shape == expected.shape[:-1] and len(stream) == length
        assert np.array_equal(np.asarray(stream), expected)
        assert np.array_equal(stream.mean(), expected.mean(axis=-1))
    pairs = np.broadcast_arrays(x, y)
    one_by_one = [sc.scc(*(sc.Stream.from_bits(bits[i]) for bits in pairs)) for i in np.ndindex(pairs[0].shape[:-1])]
    assert np.ravel(sc.scc(a, b)).tolist() == one_by_one
    lengths, errors = sc.progressive_precision(a, 0.5)
    assert np.allclose(errors, np.stack([x[..., :n].mean(axis=-1) - 0.5 for n in lengths], axis=-1))


@pytest.mark.parametrize("length", [64, 130, 256])
def test_the_compiled_gates_of_large_arrays_are_numpy_s(length):
    (a, x), (b, y) = random_states(1, (3, 50, length)), random_states(2, (60, length))
    made = sc.multiply(a[:, ::-1, None], b[::2], bipolar=True)
    assert np.array_equal(made.to_numpy(), x[:, ::-1, None] == y[::2])
    assert np.array_equal(made.decode(), made.to_numpy().mean(axis=-1))


@pytest.mark.parametrize("length", [1, 130, 256, 1100])
def test_a_gate_that_is_counted_before_it_is_stored_has_numpy_s_counts(length):
    (a, x), (b, y) = random_states(1, (2, 67, 1, length)), random_states(2, (70, length))
    for gate, rule in [(lambda: a & b[::-2], x & y[::-2]), (lambda: sc.multiply(a, b, bipolar=True), x == y)]:
        assert gate()._data._gated
        assert np.array_equal(gate().decode(), rule.mean(axis=-1))
        assert np.array_equal(pickle.loads(pickle.dumps(gate())), rule)
        for axis in range(3):
            assert np.array_equal(gate().sum(axis).mean(), rule.sum(axis).mean(axis=-1))


@given(st.data())
def test_indexing_reshaping_and_iteration_leave_time_alone(data):
    shape = data.draw(hnp.array_shapes(max_dims=3, max_side=4))
    stream, states = random_states(1, (*shape, 70), top=2)
    index = data.draw(hnp.basic_indices(shape, allow_newaxis=True) | hnp.integer_array_indices(shape))
    index = index if isinstance(index, tuple) else (index,)
    assert np.array_equal(stream[index].to_numpy(), states[(*index, slice(None))])
    assert np.array_equal(stream[states[..., 0] > 0].to_numpy(), states[states[..., 0] > 0])
    assert np.array_equal(stream.T.reshape(-1).to_numpy(), np.moveaxis(states.T, 0, -1).reshape(-1, 70))
    assert np.array_equal([np.asarray(row) for row in stream], states)
    assert np.array_equal(stream.decode(), np.stack([(states == s).mean(axis=-1) for s in range(3)], axis=-1))


@pytest.mark.parametrize("backend", ["numpy", "cpu"])
@pytest.mark.parametrize(
    ("shape", "axis"), [((1,), 0), ((37, 3), 0), ((2, 100), -1), ((2, 5, 7), (0, 2)), ((4, 4), None)]
)
@pytest.mark.parametrize("top", [1, 3])
def test_the_parallel_counter_adds_the_states(backend, shape, axis, top):
    states = np.random.default_rng(1).integers(0, top + 1, (*shape, 131))
    states[..., 0] = top
    total = sc.Stream.from_bits(states, backend=backend).sum(axis)
    expected = states.sum(axis=tuple(np.ravel(range(len(shape)) if axis is None else axis) % len(shape)))
    assert total.top == expected.max() and np.array_equal(total.to_numpy(), expected)
    assert np.allclose(total.mean(bipolar=True), 2 * expected.mean(axis=-1) - total.top)
    assert np.allclose((total + total).decode() @ np.arange(2 * total.top + 1), 2 * expected.mean(axis=-1))
    half = (total.top + 1) // 2
    assert np.array_equal(sc.mvel(total, half).to_numpy(), expected >= half)
    assert np.array_equal(sc.voter([total], half, kind="F").to_numpy(), total.top - expected < half)


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize(("count", "length"), [(150, 1), (150, 190), (70, 577), (2, 3 * 8192 + 5), (3, 100)])
def test_the_cpu_draws_the_bits_of_the_reference(encoding, shared, count, length):
    values = np.append(np.random.default_rng(1).random(count), [0, 1, 0.5, 1e-9, 1 - 1e-9])
    drawn = [sc.Encoder(length, encoding, 7, name).encode_each(values, shared=shared) for name in ("cpu", "numpy")]
    assert np.array_equal(drawn[0].words, drawn[1].words)
    assert drawn[0].decode()[count : count + 2].tolist() == [0, 1]


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_elements_have_their_values_and_are_independent(encoding):
    length, values = 2**14, np.array([[0.03, 0.3, 0.5], [0.5, 0.77, 0.999]])
    enc = sc.Encoder(length, encoding, seed=1)
    x = sc.stack([enc.encode_each(values), enc.encode_each(2 * values - 1, bipolar=True)]).reshape(-1)
    p = np.tile(values.ravel(), 2)
    both = (x[:, None] & x).decode()
    for i, j in np.ndindex(both.shape):
        assert is_plausible(round(both[i, j] * length), length, p[i] if i == j else p[i] * p[j])


@pytest.mark.parametrize("encoding", ["bernoulli", "lfsr"])
def test_the_counts_of_many_elements_are_binomial(encoding):
    ones = np.rint(sc.Encoder(20, encoding, seed=1).encode_each(np.full(200_000, 0.3)).decode() * 20).astype(int)
    expected = np.append(stats.binom.pmf(range(14), 20, 0.3), stats.binom.sf(13, 20, 0.3)) * len(ones)
    assert stats.chisquare(np.bincount(ones.clip(max=14)), expected).pvalue > ALPHA


def test_exact_counts_are_rounded_without_bias_and_placed_uniformly():
    x = sc.Encoder(6, "non-bernoulli", seed=1).encode_each(np.full(40_000, 2.25 / 6))
    patterns = np.bincount(x.words[:, 0].astype(int), minlength=64)
    ones = np.bitwise_count(np.arange(64))
    assert not patterns[(ones < 2) | (ones > 3)].any()
    expected = np.where(ones == 2, 0.75 / math.comb(6, 2), 0.25 / math.comb(6, 3)) * x.size
    assert stats.chisquare(patterns[(ones == 2) | (ones == 3)], expected[(ones == 2) | (ones == 3)]).pvalue > ALPHA


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_an_array_without_axes_is_the_single_stream(encoding):
    one, each = (sc.Encoder(300, encoding, seed=1) for _ in range(2))
    assert np.array_equal(one.encode(0.3).words, each.encode_each(np.array(0.3)).words)


@pytest.mark.parametrize(("encoding", "width"), [("sobol", 32), ("lfsr", 32), ("lfsr", 15), ("lfsr", 64)])
def test_a_shared_comparator_has_the_numbers_of_a_single_stream_s(encoding, width):
    values = [0.3, 0.0, 0.81, 1.0, 0.5]
    one, each = (sc.Encoder(20_000, encoding, seed=1, lfsr_width=width) for _ in range(2))
    first = one.encode(values[0])
    singles = sc.stack([one.encode(value, correlated_with=first) for value in values])
    assert np.array_equal(singles.words, each.encode_each(values, shared=True).words)


def references(enc):
    """Streams of every origin that others can be correlated with."""
    values = np.array([[0.2, 0.5, 0.9], [0.6, 0.0, 0.35]])
    yield enc.encode_each(values, shared=True)[:, 1:]
    yield enc.encode_each(values).T[::-1].reshape(-1)
    yield enc.encode_each(values)[0, 1]
    yield enc.encode(0.4)
    yield enc.encode(0.4)[None]
    yield ~enc.encode(0.4)
    yield ~enc.encode_each(values)
    yield sc.mvel(enc.encode([0.2, 0.3, 0.5]), 1) | enc.encode_each(values)


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_correlated_arrays_nest_with_any_stream_and_with_each_other(encoding):
    length = 20_000
    enc = sc.Encoder(length, encoding, seed=1)
    for reference in references(enc):
        values = np.array([0.1, 0.45, 0.7, 1]).reshape(-1, *[1] * reference.ndim)
        array = enc.encode_each(values, correlated_with=reference)
        single = enc.encode(0.55, correlated_with=reference)
        later = enc.encode(0.6, correlated_with=array[1])
        for inner, outer in [(array[0], array[1]), (array[1], single), (single, later), (later, array[2])]:
            assert nests(inner, outer)
        assert set(np.ravel(sc.scc(array, reference))) <= {0, 1}
        for value, share in np.broadcast(values, array.decode()):
            assert share == value if encoding == "non-bernoulli" else is_plausible(round(share * length), length, value)


def test_regenerated_arrays_keep_their_values_and_lose_their_correlation():
    enc = sc.Encoder(4000, "non-bernoulli", seed=1)
    x = enc.encode_each([0.3, 0.6], shared=True)
    total = x[:, None] + x
    assert np.array_equal(enc.regenerate(total).decode(), total.decode())
    again = enc.regenerate(x)
    assert again.decode().tolist() == [0.3, 0.6] and is_plausible(
        round((again[0] & again[1]).decode() * 4000), 4000, 0.18
    )


def test_an_empty_array_goes_through_everything():
    x = sc.Encoder(100, "non-bernoulli", seed=1).encode_each(np.zeros((0, 3)))
    assert sc.stanh(~x, 4).sum(axis=1).decode().shape == (0, 4) and x.to_numpy().shape == (0, 3, 100)


def test_an_array_takes_about_its_packed_size():
    enc, values = sc.Encoder(256, seed=1), np.full(2**20, 0.5)
    enc.encode_each(values[:100])
    tracemalloc.start()
    x = enc.encode_each(values)
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert kept < 1.05 * x.words.nbytes and peak < 1.2 * x.words.nbytes


def test_a_pickled_array_keeps_its_bits_and_its_sources():
    enc = sc.Encoder(300, seed=1)
    x = enc.encode_each([[0.3, 0.6]]).T
    copy = pickle.loads(pickle.dumps(x))
    assert np.array_equal(copy.words, x.words) and nests(copy, enc.encode(0.7, correlated_with=copy))


def test_mistakes_with_arrays_get_clear_errors():
    enc = sc.Encoder(100, seed=1)
    x, wide = enc.encode_each([0.1, 0.2, 0.3]), sc.Encoder(2**20).encode_each([0.5])[[0] * 10]
    column = sc.Encoder(2**12).encode_each(np.zeros((2**14, 1)))
    mistakes = {
        r"shapes \(3,\) and \(2,\) don't broadcast": lambda: x & x[:2],
        r"shapes \(2,\) and \(3,\) don't": lambda: enc.encode_each([0.1, 0.2], correlated_with=x),
        r"values\[1, 0\] is 1.5, but a probability": lambda: enc.encode_each([[0, 1], [1.5, 2]]),
        r"values\[1\] is nan": lambda: enc.encode_each([0, math.nan]),
        r"values\[0\] is -0.5.*bipolar=True": lambda: enc.encode_each([-0.5]),
        r"values\[0\] is -2, but a bipolar": lambda: enc.encode_each([-2], bipolar=True),
        "streams of length 1,073,741,824 need": lambda: sc.Encoder(2**30).encode_each(np.zeros(10**5)),
        "rows of equal length": lambda: enc.encode_each([[0.1], [0.2, 0.3]]),
        "decode it first": lambda: enc.encode_each(x),
        "not a stream.*with a comparator": lambda: enc.encode(enc.input("x", 77, bits=8)),
        "one bipolar value, not 2.*use encode_each": lambda: enc.encode(np.array([-0.2, 0.3]), bipolar=True),
        "use encode_each": lambda: enc.encode([0.2, 0.3, 0.4]),
        "drop shared": lambda: enc.encode_each([0.1], shared=True, correlated_with=x),
        r"bits\[1, 0\] is 256": lambda: sc.Stream.from_bits([[0], [256]]),
        "time is not an index": lambda: x[0, 5],
        "time is not an axis": lambda: x.sum(axis=1),
        r"can't take the shape \(2, 2\)": lambda: x.reshape(2, 2),
        "a select of 2 states takes 2 inputs, not 3": lambda: sc.mux(x, x, x, x),
        "encode it first": lambda: np.ones(3) & x,
        "21,201": lambda: sc.Encoder(64, "sobol").encode_each(np.zeros(21_202)),
        "past the limit of 4,294,967,296": lambda: enc.encode_each(np.broadcast_to(0.5, (10**6, 10**6))),
        "1,000 streams of length .* GiB": lambda: sc.Encoder(2**40).encode_each(np.zeros(1000)),
        "2,147,483,648 streams": lambda: column & column.reshape(-1)[np.zeros(2**17, int)],
        "10,000,000 streams": lambda: wide[np.zeros(10**7, int)],
    }
    for message, mistake in mistakes.items():
        with pytest.raises(sc.StochasticError, match=message):
            mistake()


def test_an_array_on_the_gpu_leaves_its_operators_to_the_stream(standin):
    import cupy

    x = sc.Stream.from_bits([[1, 0], [1, 1]], backend="gpu")
    assert (cupy.asarray(np.array([2, 5])) + x).to_numpy().tolist() == [[3, 2], [6, 6]]
    assert (cupy.asarray(np.array([0, 1])) & x).to_numpy().tolist() == [[0, 0], [1, 1]]
    assert sc.matmul(cupy.asarray(np.array([2, 5])), x).to_numpy().tolist() == [7, 5]
    assert sc.bitwise_xor(x - 2, 3).to_numpy().tolist() == [[-4, -3], [-4, -4]]
