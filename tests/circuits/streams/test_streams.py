import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import stochastic as sc
from tests.support import ENCODINGS, is_plausible

N = 2**18


def states(rows, top):
    return st.integers(1, 200).flatmap(lambda n: arrays(np.int64, (rows, n), elements=st.integers(0, top)))


def streams(rows):
    return [sc.Stream.from_bits(row) for row in rows]


def plausible(stream, value):
    return is_plausible(round(stream.decode() * stream.length), stream.length, value)


def test_given_bits_decode_to_their_share():
    stream = sc.Stream.from_bits("0100010101")
    assert (stream.decode(), stream.decode(bipolar=True), (~stream).decode()) == (0.4, -0.2, 0.6)
    assert stream.to_numpy().dtype == np.uint8


@given(states(3, 1))
def test_boolean_gates_are_numpy_s(rows):
    (a, b, c), (x, y, z) = streams(rows), rows
    cases = [(a & b, x & y), (a | ~b, x | 1 - y), (a ^ b, x ^ y), (a ^ a, 0 * x), (sc.mux(a, b, c), np.where(x, z, y))]
    for stream, expected in cases:
        assert np.array_equal(stream.to_numpy(), expected)
        assert stream.decode() == expected.mean()


@given(states(4, 3), st.lists(st.integers(1, 40_000), min_size=4, max_size=4), st.integers(1, 4), st.floats(0, 1))
@pytest.mark.filterwarnings("ignore:& gives the lower")
def test_multi_valued_gates_are_numpy_s(rows, weights, k, part):
    rows[:, 0] = 3
    inputs, total = streams(rows), weights @ rows
    limit = max(1, int(part * total[0]))
    summed = sc.weighted_sum(inputs, weights)
    assert np.array_equal(summed.to_numpy(), total)
    assert np.array_equal(summed.decode(), np.bincount(total) / len(total))
    assert np.array_equal(sc.mvel(summed, limit).to_numpy(), total >= limit)
    assert np.array_equal(sc.voter(inputs, limit, weights).to_numpy(), total >= limit)
    assert np.array_equal(sc.voter(inputs, limit, weights, kind="F").to_numpy(), total[0] - total < limit)
    assert np.array_equal(sc.k_out_of_n(inputs, k).to_numpy(), np.sort(rows, axis=0)[-k])
    assert np.array_equal(sc.k_out_of_n(inputs, k, kind="F").to_numpy(), np.sort(rows, axis=0)[k - 1])
    by_level = np.where((rows >= 3).sum(axis=0) >= 1, 2, (rows >= 1).sum(axis=0) >= k)
    assert np.array_equal(sc.k_out_of_n(inputs, [k, 1], at=[1, 3]).to_numpy(), by_level)
    assert np.array_equal((summed & inputs[0]).to_numpy(), np.minimum(total, rows[0]))


@given(states(1, 2), st.integers(0, 300))
def test_a_delay_shifts_or_rotates(rows, shift):
    (stream,), (row,) = streams(rows), rows
    assert np.array_equal(stream.delay(shift).to_numpy(), np.pad(row, (shift, 0))[: len(row)])
    assert np.array_equal(stream.delay(shift, circular=True).to_numpy(), np.roll(row, shift))


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_calls_are_independent_and_a_seed_repeats_them(encoding):
    enc = sc.Encoder(N, encoding, seed=1)
    a, b = enc.encode(0.5), enc.encode(0.5)
    assert plausible(a & b, 0.25)
    assert np.array_equal(sc.Encoder(N, encoding, seed=1, backend="numpy").encode(0.5).to_numpy(), a.to_numpy())
    shares = enc.encode([0.1, 0.3, 0.6]).decode()
    assert all(is_plausible(round(share * N), N, p) for share, p in zip(shares, [0.1, 0.3, 0.6], strict=True))


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_correlated_streams_all_nest_across_one_half(encoding):
    enc = sc.Encoder(N, encoding, seed=1)
    values = [0.6, 0.3, 0.95, 0.45, 0.6, 0.01]
    family = [enc.encode(values[0])]
    family += [enc.encode(value, correlated_with=family[0]) for value in values[1:]]
    assert all(plausible(stream, value) for stream, value in zip(family, values, strict=True))
    assert {sc.scc(a, b) for a in family for b in family} == {1}
    product = family[0] & enc.encode(0.5)
    nested = enc.encode(0.8, correlated_with=product)
    assert sc.scc(product, nested) == 1
    assert plausible(nested, 0.8)


def test_correlated_exact_count_streams_keep_exact_counts():
    enc = sc.Encoder(1000, "non-bernoulli", seed=1)
    a = enc.encode(0.9)
    assert [enc.encode(p, correlated_with=a).decode() for p in (0.3, 0.95, 0, 1)] == [0.3, 0.95, 0, 1]
    assert enc.encode([0.2, 0.3, 0.5], correlated_with=a).decode().tolist() == [0.2, 0.3, 0.5]


def test_arithmetic_gives_products_sums_and_polynomials():
    enc = sc.Encoder(N, seed=1)
    x, y = enc.encode(-0.6, bipolar=True), enc.encode(0.5, bipolar=True)
    assert plausible(sc.multiply(x, y, bipolar=True), (1 - 0.3) / 2)
    assert plausible(sc.multiply(x, y), 0.2 * 0.75)
    assert plausible(sc.mux(enc.encode(0.5), x, y), (0.2 + 0.75) / 2)
    assert is_plausible((x & x.delay()).to_numpy()[1::2].sum(), N // 2, 0.2**2)
    assert plausible(x & enc.regenerate(x), 0.2 * x.decode())
    coefficients = [0.25, 0.625, 0.375, 0.75]
    value = sum(c * math.comb(3, k) * 0.3**k * 0.7 ** (3 - k) for k, c in enumerate(coefficients))
    assert plausible(sc.bernstein([enc.encode(0.3) for _ in range(3)], [*map(enc.encode, coefficients)]), value)


@pytest.mark.parametrize(
    ("a", "b", "expected"),
    [("11110000", "11000000", 1), ("11110000", "00001100", -1), ("1100", "1010", 0), ("111100", "111010", 0.25)],
)
def test_scc_of_worked_pairs(a, b, expected):
    assert sc.scc(sc.Stream.from_bits(a), sc.Stream.from_bits(b)) == pytest.approx(expected)


@given(states(1, 1))
def test_progressive_precision_is_the_error_of_each_prefix(rows):
    lengths, errors = sc.progressive_precision(streams(rows)[0], 0.5)
    assert lengths[-1] == rows.shape[1]
    assert errors == pytest.approx([rows[0, :n].mean() - 0.5 for n in lengths])


def test_mistakes_get_clear_errors():
    enc = sc.Encoder(100, seed=1)
    a, x = enc.encode(0.5), enc.encode([0.2, 0.3, 0.5])
    mistakes = {
        "unequal length": lambda: a & sc.Encoder(101).encode(0.5),
        "two-state": lambda: ~x,
        "from 0 to 1": lambda: enc.encode(math.nan),
        "sum to": lambda: enc.encode([0.5, 0.6]),
        "needs 3 of 2": lambda: sc.voter([a, a], 3),
        "one for each": lambda: sc.voter([a, a], 1, [1]),
        "encode it first": lambda: a | 0.5,
        "whole numbers": lambda: sc.Stream.from_bits([0, 0.5]),
        "stores no stream": lambda: sc.Encoder(2**55).encode(0.5),
    }
    for message, mistake in mistakes.items():
        with pytest.raises(sc.StochasticError, match=message):
            mistake()
