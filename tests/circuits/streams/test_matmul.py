"""`matmul` against NumPy's, at each position."""

import tracemalloc

import numpy as np
import pytest

import stochastic as sc
from stochastic.circuits.streams import matmul

LENGTH = 70
SHAPES = [((4,), (4,)), ((4,), (4, 3)), ((2, 4), (4,)), ((1, 1), (1, 1)), ((5, 4), (4, 3)), ((2, 1, 3, 4), (5, 4, 2))]
SHAPES += [((4,), (3, 4, 2)), ((3, 2, 4), (4,))]


def at_each_position(x, w):
    return np.stack([np.matmul(x[..., t], w[..., t]) for t in range(LENGTH)], axis=-1)


@pytest.mark.parametrize(("first", "second"), SHAPES)
@pytest.mark.parametrize("block_words", [2**22, 150])
def test_stored_streams_and_whole_numbers_multiply_as_in_numpy(first, second, block_words, monkeypatch):
    monkeypatch.setattr(matmul, "_BLOCK_WORDS", block_words)
    random = np.random.default_rng(1)
    x, w = random.integers(-3, 9, (*first, LENGTH)), random.integers(0, 2, (*second, LENGTH))
    xs, ws = (sc.Stream.from_ints(states, backend="numpy") for states in (x, w))
    assert np.array_equal(sc.matmul(xs, ws).to_numpy(), at_each_position(x, w))
    assert np.array_equal(sc.matmul(xs, w[..., 0]).to_numpy(), at_each_position(x, w[..., [0] * LENGTH]))
    assert np.array_equal(sc.matmul(x[..., 0], ws).to_numpy(), at_each_position(x[..., [0] * LENGTH], w))


@pytest.mark.parametrize(("first", "second"), [*SHAPES[-3:], ((8, 40), (40, 9))])
def test_an_architecture_has_the_bits_of_stored_streams(first, second):
    random = np.random.default_rng(2)
    values, weights = random.random(first), random.integers(-4, 5, second)
    recorded = sc.Architecture(lambda enc: sc.matmul(enc.encode_each(values), weights)).record(LENGTH, seed=1)["out"]
    states = sc.Encoder(LENGTH, seed=1).encode_each(values).to_numpy().astype(int)
    assert np.array_equal(recorded.to_numpy(), at_each_position(states, np.repeat(weights[..., None], LENGTH, -1)))


def test_the_products_are_never_all_in_memory(monkeypatch):
    monkeypatch.setattr(matmul, "_BLOCK_WORDS", 2**17)
    random = np.random.default_rng(3)
    x = sc.Encoder(512, seed=1, backend="numpy").encode_each(random.random((32, 256)))
    weights = random.integers(-8, 8, (256, 32))
    tracemalloc.start()
    result = sc.matmul(x, weights)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert result.mean() == pytest.approx(x.mean() @ weights)
    assert peak < 8 * 2**20  # The four digits of all the products would take 64 MB.


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (np.ones((4, 2), int), "3 is not 4"),
        (2, "two arrays"),
        (np.full((3, 2), 0.5), "whole numbers"),
        (np.ones((5, 3, 2), int), "don't broadcast"),
    ],
)
def test_what_cannot_be_multiplied_is_refused(other, message):
    with pytest.raises(sc.InputError, match=message):
        sc.matmul(sc.Stream.from_bits(np.ones((2, 2, 3, 8), int)), other)


def test_without_a_stream_it_is_numpys():
    assert sc.matmul([0.5, 1], [[2], [3]]).tolist() == [4]
