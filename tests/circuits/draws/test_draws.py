"""Draws in windows and repeats, against stored streams, and the streams of whole numbers."""

import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import stochastic as sc
from stochastic.circuits.draws import comparator
from stochastic.circuits.draws.fixed import Given
from stochastic.circuits.draws.single import job_for
from stochastic.circuits.stored.planes import cleared, unpacked, words_for
from stochastic.core.engine.backends import open_backend
from stochastic.core.engine.runner import Runner
from tests.support import ENCODINGS

VALUES = np.array([[0, 0.3, 1], [0.5, 0.81, 0.02]])


class Recording(sc.Encoder):
    """Keeps each call's draw. Its planes are empty unless it `stores`."""

    def __init__(self, *arguments, stores=False, **options):
        super().__init__(*arguments, **options)
        self.draws, self.stores = [], stores

    def _planes(self, draw):
        self.draws.append(draw)
        return super()._planes(draw) if self.stores else tuple(np.zeros((draw.planes, *draw.shape, 1), np.uint64))


def every_draw(length, encoding, **options):
    enc = Recording(length, encoding, 5, "cpu", **options)
    enc._storage = type("Roomy", (), {"check_memory": lambda *_, **__: None, **vars(enc._storage)})()
    own = enc.encode_each(VALUES)
    enc.encode(0.3), enc.encode([0.2, 0, 0.5, 0.3]), enc.encode_each(VALUES - 0.5, shared=True, bipolar=True)
    enc._beside(own._data, [np.array([[[0.4]], [[0.6]]])]), enc._beside(own._data, [np.array(0.7), np.array(0.2)])
    enc.uniform(5, (2,)), enc.lfsr((9, 5), [1, 77]), enc.counter(8, 3)
    return enc.draws


def drawn(draw, backend, repeats, elements, first_word=0, words=None):
    backend, words = open_backend(backend), words or words_for(draw.length)
    out = backend.arrays.empty((draw.planes, len(repeats), words), np.uint64)
    draw.rows(backend, np.array(repeats), np.array(elements))(first_word, out)
    return cleared(backend.to_host(out), min(draw.length - 64 * first_word, 64 * words))


def states(draw, planes):
    return np.tensordot(draw.weights or [1] * draw.planes, unpacked(planes).astype(np.int64), 1)[:, : draw.length]


def check_windows(backend, encoding, length):
    rng, words = np.random.default_rng(length), words_for(length)
    for draw in every_draw(length, encoding):
        size = int(np.prod(draw.shape))
        repeats, elements = np.divmod(np.arange(3 * size), size)
        whole = drawn(draw, "cpu", repeats, elements)
        stored = draw.whole(sc.Encoder(backend="cpu")._storage)
        assert np.array_equal(whole[:, :size], np.reshape(stored, (draw.planes, size, -1)))
        copy = pickle.loads(pickle.dumps(draw))
        assert copy.meaning() == draw.meaning()
        for rows in (rng.permutation(3 * size), rng.integers(0, 3 * size, 5), [0], [size] * 70):
            first = 8 * int(rng.integers(0, -(-words // 8)))
            count = int(rng.integers(1, min(40, words - first) + 1))
            window = drawn(copy, backend, repeats[rows], elements[rows], first, count)
            assert np.array_equal(window, whole[:, rows, first : first + count]), type(draw)


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize(("backend", "length"), [("cpu", 70), ("cpu", 70_001), ("numpy", 1100)])
def test_any_window_of_any_rows_has_the_whole_stream_s_bits(backend, encoding, length, monkeypatch):
    monkeypatch.setattr(comparator, "_SEARCHED_WORDS", 256)
    check_windows(backend, encoding, length)


@pytest.mark.parametrize("encoding", ["bernoulli", "sobol", "lfsr"])
def test_a_window_far_into_a_stream_has_the_reference_s_bits(encoding):
    for draw in every_draw(2**45, encoding, lfsr_width=64):
        rows = [0, 2**20], [0, 0]
        ours, reference = (drawn(draw, name, *rows, 2**38 + 2**26 - 8, 21) for name in ("cpu", "numpy"))
        assert np.array_equal(ours, reference)
        assert np.array_equal(ours[..., 8:], drawn(draw, "cpu", *rows, 2**38 + 2**26, 13))


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_repeats_are_unbiased_independent_copies(encoding):
    repeats, length = 4000, 100
    for draw in every_draw(length, encoding)[:-2]:
        last = int(np.prod(draw.shape)) - 1 if len(draw.shape) != 2 else 1
        bits = unpacked(drawn(draw, "cpu", range(repeats), [last] * repeats))[..., :length].astype(float)
        for plane, p in zip(bits, draw.probabilities().reshape(draw.planes, -1)[:, last], strict=True):
            assert abs(plane.mean(axis=0) - p).max() < 5 * 0.5 / repeats**0.5
            assert abs(((plane[1:] - p) * (plane[:-1] - p)).mean(axis=0)).max() < 5 * 0.25 / repeats**0.5
            if encoding == "non-bernoulli":
                assert abs(plane.sum(axis=1) - p * length).max() < 1 or draw.weights


def test_later_sobol_repeats_are_nets():
    enc = Recording(256, "sobol", 1)
    enc.uniform(4, 2)
    x, y = (states(enc.draws[0], drawn(enc.draws[0], "cpu", range(50), [i] * 50)) for i in range(2))
    assert (np.sort(16 * x + y) == np.arange(256)).all()


def test_a_draw_s_meaning_is_pinned_and_tells_draws_apart():
    meanings = [draw.meaning() for encoding in ENCODINGS[:2] for draw in every_draw(100, encoding)[:-2]]
    assert len(set(meanings)) == len(meanings)
    pinned = ["11ee7c", "94bd78", "b69801", "d761d7", "3c1734", "1f8a7f", "095aa6", "734da5", "58ef46"]
    assert [draw.meaning().hex()[:6] for draw in every_draw(100, "lfsr")] == pinned


def test_a_draw_gives_its_registers_and_sources():
    own, single, _, shared, beside, *_ = draws = every_draw(3, "lfsr", lfsr_width=9)
    for draw in draws[:7]:
        first, limits = draw.registers()
        value = np.zeros_like(first)
        for _ in range(9):  # the register's first nine outputs
            value, first = 2 * value + (first >> 8), (2 * first & 511) ^ (first >> 8) * 0x14F
        stored = np.array(draw.whole(sc.Encoder(backend="cpu")._storage))[..., 0] & 1
        assert np.array_equal(stored, [~value >> 4 + i & 1 for i in range(5)] if draw.weights else value > limits)
    assert (beside.source_numbers() == own.source_numbers()).all()
    assert len({*own.source_numbers().flat, *single.source_numbers().flat, *shared.source_numbers().flat}) == 8


def test_a_stored_stream_is_the_same_in_every_repeat():
    x = sc.Stream.from_numbers(sc.sobol(2, 600), below=VALUES)
    window = drawn(Given(600, np.array(x._data.planes), None, 1), "cpu", [0, 7], [4, 4], 8, 2)
    assert (window == x.words[1, 1, 8:]).all()


@pytest.mark.parametrize("encoding", ["bernoulli", "sobol", "lfsr"])
def test_uniform_numbers_are_those_that_a_comparator_reads(encoding):
    numbers = sc.Encoder(700, encoding, 1).uniform(6, (2, 3))
    levels = np.arange(6).reshape(2, 3) * 11
    streams = sc.Encoder(700, encoding, 1).encode_each(levels / 64)
    assert numbers.top == 63 and np.array_equal(numbers.to_numpy() < levels[..., None], streams)


@pytest.mark.parametrize(("length", "bits"), [(1, 3), (5, 1), (48, 4), (4096, 12), (1000, 4), (77, 20), (70_001, 3)])
def test_non_bernoulli_numbers_are_as_even_as_the_length_allows(length, bits):
    for numbers in sc.Encoder(length, "non-bernoulli", 1).uniform(bits, 3).to_numpy():
        below = np.cumsum(np.bincount(numbers, minlength=2**bits))
        assert abs(below - np.arange(1, 2**bits + 1) * length / 2**bits).max() < 1


@pytest.mark.parametrize("length", [4, 16, 4096])
def test_non_bernoulli_numbers_come_in_a_random_order(length):
    numbers = sc.Encoder(length, "non-bernoulli", 1).uniform(2, 2**18 // length + 2000).to_numpy()
    pairs = np.full((4, 4), length / 4) - np.eye(4)
    for lag in {1, length // 2, int(length**0.5)}:
        found = np.bincount(4 * numbers[:, 0] + numbers[:, lag], minlength=16)[pairs.ravel() > 0]
        assert stats.chisquare(found, pairs[pairs > 0] / pairs.sum() * len(numbers)).pvalue > 1e-4


@settings(max_examples=40)
@given(st.integers(1, 62), st.integers(1, 200) | st.integers(1, 2**62), st.integers(0, 2**62), st.integers(0, 2**50))
def test_a_counter_counts_at_any_position(bits, hold, start, first):
    (*_, draw), start = every_draw(2**62, "bernoulli"), start % 2**bits
    draw = type(draw)(2**62, bits, hold, start)
    expected = [(t // hold + start) % 2**bits for t in range(512 * first, 512 * first + 320)]
    assert states(draw, drawn(draw, "numpy", [0], [0], 8 * first, 5))[0].tolist() == expected


@pytest.mark.parametrize("form", ["fibonacci", "galois"])
@pytest.mark.parametrize("taps", [(2, 1), (8, 6, 5, 4), (62, 61, 6, 5)])
def test_a_register_s_stream_has_its_numbers(taps, form):
    stream = sc.Encoder(1000).lfsr(taps, [[1], [3]], form=form)
    assert np.array_equal(stream, sc.lfsr(taps, [[1], [3]], 1000, form=form))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda enc: enc.uniform(63), "bits"),
        (lambda enc: enc.uniform(33), "larger lfsr_width"),
        (lambda enc: enc.uniform(4, (2, -1)), "a size in shape"),
        (lambda enc: enc.uniform(4, (2**20, 2**20)), "past the limit"),
        (lambda enc: enc.lfsr((64, 63, 61, 60)), "a tap"),
        (lambda enc: enc.counter(4, 0), "hold"),
    ],
)
def test_bad_numbers_are_refused(make, message):
    with pytest.raises(sc.StochasticError, match=message):
        make(sc.Encoder(100, "lfsr"))


def test_a_window_across_two_segments_has_the_engine_s_bits():
    draw, first = every_draw(2**32 + 5000, "non-bernoulli")[1], 2**26 - 8
    engine = Runner(job_for(draw.sources, draw.masses), open_backend("cpu"))
    assert np.array_equal(drawn(draw, "cpu", [0], [0], first, 87)[:, 0], engine.words(64 * first, draw.length))


def test_the_search_for_an_exact_count_stores_no_stream():
    draw = every_draw(2**28, "non-bernoulli")[0]
    drawn(every_draw(2**20, "non-bernoulli")[0], "cpu", [3], [1])  # compiles
    tracemalloc.start()
    fill = draw.rows(open_backend("cpu"), np.array([3]), np.array([3]))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    out, ones = np.empty((1, 1, 2**18), np.uint64), 0
    for first in range(0, 2**22, 2**18):
        fill(first, out)
        ones += int(np.bitwise_count(out).sum())
    assert ones == 2**27 and peak < 2**23
