"""The closed forms of stream arithmetic. A mean over many independent elements is held to five standard errors."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

import stochastic as sc
from tests.support import ALPHA, is_plausible

COPIES = 40_000
GAMMA = [0.0955, 0.7207, 0.3476, 0.9988, 0.7017, 0.9695, 0.9939]


def copies(enc, *values, count=COPIES):
    return [enc.encode_each(np.full(count, value)) for value in values]


def has_mean(samples, mean):
    return abs(np.mean(samples) - mean) <= 5 * np.std(samples) / math.sqrt(np.size(samples)) + 1e-12


def has_moments(samples, mean, variance):
    return has_mean(samples, mean) and has_mean((samples - mean) ** 2, variance)


def settled(stream):
    """Each element's mean over the second half of its positions, when its machine has forgotten the start."""
    return stream.to_numpy()[..., len(stream) // 2 :].mean(axis=-1)


def up_down(states, output):
    return sc.Machine(lambda s, x: (np.clip(s + 2 * x - 1, 0, states - 1), output(s)), states, states // 2)


def test_a_network_on_bernoulli_streams_has_the_binomial_variance():
    a, b, c = copies(sc.Encoder(100, seed=1), 0.3, 0.6, 0.2)
    z = 1 - (1 - 0.3 * 0.4) * 0.8
    assert has_moments((a & ~b | c).decode(), z, z * (1 - z) / 100)


def test_exact_count_streams_have_the_hypergeometric_variance():
    x, y, s = 0.3, 0.6, 0.25
    a, b, select = copies(sc.Encoder(20, "non-bernoulli", seed=1), x, y, s)
    assert has_moments((a & b).decode(), x * y, x * (1 - x) * y * (1 - y) / 19)
    variance = s * (1 - s) * (x * (1 - x) + y * (1 - y)) / 19
    assert has_moments(sc.mux(select, a, b).decode(), (1 - s) * x + s * y, variance)


def test_nested_streams_give_the_minimum_the_maximum_and_the_distance():
    k = np.arange(65)
    x = sc.Encoder(64, "non-bernoulli", seed=1).encode_each(k / 64, shared=True)
    assert np.array_equal(64 * (x[:, None] & x).decode(), np.minimum.outer(k, k))
    assert np.array_equal(64 * (x[:, None] | x).decode(), np.maximum.outer(k, k))
    assert np.array_equal(64 * (x[:, None] ^ x).decode(), abs(k[:, None] - k))


def test_one_source_for_both_factors_has_the_squared_error_one_ninetieth():
    values = np.arange(256) / 256
    x = sc.Encoder(256, "sobol", seed=1).encode_each(values, shared=True)
    assert np.mean(((x[:, None] & x).decode() - np.outer(values, values)) ** 2) == pytest.approx(1 / 90, rel=1e-4)


def test_bit_flips_move_a_value_towards_one_half():
    x, flips = copies(sc.Encoder(64, seed=1), 0.2, 0.1)
    assert has_mean((x ^ flips).decode(), 0.2 + 0.1 * (1 - 2 * 0.2))


def test_a_chain_of_flipping_buffers_is_right_with_the_known_probability():
    wrong, *others = copies(sc.Encoder(64, seed=1), *[0.05] * 7)
    for flips in others:
        wrong = wrong ^ flips
    assert has_mean((~wrong).decode(), (1 + 0.9**7) / 2)


def test_the_roberts_cross_halves_the_two_diagonal_distances():
    image = np.random.default_rng(1).integers(0, 2**12, (6, 7)) / 2**12
    enc = sc.Encoder(2**14, seed=1)
    x = enc.encode_each(image, shared=True)
    edges = sc.mux(enc.encode(0.5), x[:-1, :-1] ^ x[1:, 1:], x[:-1, 1:] ^ x[1:, :-1]).decode()
    truth = (abs(image[:-1, :-1] - image[1:, 1:]) + abs(image[:-1, 1:] - image[1:, :-1])) / 2
    assert all(is_plausible(round(share * 2**14), 2**14, p) for share, p in zip(edges.flat, truth.flat, strict=True))


def test_gamma_correction_is_the_least_squares_bernstein_polynomial():
    grid = (np.arange(20_000) + 0.5) / 20_000
    fitted = optimize.lsq_linear(stats.binom.pmf(range(7), 6, grid[:, None]), grid**0.45, bounds=(0, 1)).x
    assert fitted == pytest.approx(GAMMA, abs=5e-4)
    enc, values = sc.Encoder(2**16, seed=1), np.array([0.1, 0.5, 0.9])
    shares = sc.bernstein(enc.encode_each(np.tile(values, (6, 1))), enc.encode_each(GAMMA)).decode()
    truths = stats.binom.pmf(range(7), 6, values[:, None]) @ GAMMA
    assert all(is_plausible(round(share * 2**16), 2**16, p) for share, p in zip(shares, truths, strict=True))
    assert truths == pytest.approx(values**0.45, abs=0.015)


@pytest.mark.parametrize("states", [2, 8, 32])
def test_stanh_is_the_tanh_of_an_artanh(states):
    x = np.linspace(-0.99, 0.99, 9)
    machine = up_down(states, lambda s: s >= states // 2)
    assert machine.exact_each(x, bipolar=True) == pytest.approx(np.tanh(states / 2 * np.arctanh(x)), abs=1e-13)
    (stream,) = copies(sc.Encoder(256, seed=1), 0.55)
    assert has_mean(sc.stanh(stream, states).decode(), machine.exact(0.55, length=256))


def test_sexp_is_a_truncated_geometric_sum():
    r = 0.6 / 0.4
    truth = (1 - r ** (8 - 2)) / (1 - r**8)
    assert up_down(8, lambda s: s < 6).exact(0.6) == pytest.approx(truth, rel=1e-13)
    assert has_mean(settled(sc.sexp(*copies(sc.Encoder(512, seed=1), 0.6, count=10_000), 8, 2)), truth)


def test_correlated_division_has_its_start_up_bias():
    x, y, length = 0.06, 0.1, 50
    truth = x / y * (1 - (1 - y) * (1 - (1 - y) ** length) / (length * y))
    machine = sc.Machine(lambda last, x, y: (np.where(y, x, last),) * 2, 2)
    assert machine.exact(x, y, length=length, shared=True) == pytest.approx(truth, rel=1e-13)
    enc = sc.Encoder(length, seed=1)
    (divisor,) = copies(enc, y)
    assert has_mean(sc.divide(enc.encode_each(x, correlated_with=divisor), divisor).decode(), truth)


def test_a_jk_flip_flop_divides():
    machine = sc.Machine(lambda q, j, k: (np.where(q, 1 - k, j), q), 2)
    assert machine.exact(0.2, 0.6) == pytest.approx(0.25, rel=1e-13)
    assert has_mean(settled(machine(*copies(sc.Encoder(128, seed=1), 0.2, 0.6))), 0.25)


@pytest.mark.parametrize("shared", [False, True])
def test_the_toggle_adder_is_exact_at_any_correlation(shared):
    a, b = sc.Encoder(128, seed=1).encode_each(np.random.default_rng(1).random((2, 500)), shared=shared)
    assert np.array_equal(128 * sc.accumulate(a + b, 2).decode(), 128 * (a.decode() + b.decode()) // 2)


@pytest.mark.parametrize("depth", [1, 3])
def test_the_synchronizer_correlates_and_loses_at_most_its_depth(depth):
    inputs = copies(sc.Encoder(512, seed=1), 0.4, 0.4, count=10_000)
    x, y = sc.synchronize(*inputs, depth=depth)
    correlation = 2 * depth / (2 * depth + 1)
    assert has_mean(settled(x & y), 0.4**2 + correlation * (0.4 - 0.4**2))
    for before, after in zip(inputs, (x, y), strict=True):
        assert set(512 * (before.decode() - after.decode())) == set(range(depth + 1))


def test_the_desynchronizer_parts_pairs_and_keeps_the_values():
    p, q = 0.4, 0.7
    inputs = copies(sc.Encoder(256, seed=1), p, q, count=10_000)
    x, y = sc.desynchronize(*inputs)
    assert has_mean(settled(x & y), (p * q) ** 2 / (p * q + (1 - p) * (1 - q)))
    deep = sc.desynchronize(*inputs, depth=4)
    for before, after, deeper in zip(inputs, (x, y), deep, strict=True):
        assert set(256 * (before.decode() - after.decode())) == {0, 1}
        assert set(256 * (before.decode() - deeper.decode())) == {0, 1, 2}


def test_gaines_s_addie_tracks_its_input():
    n, p, start = 8, 0.7, 1

    def addie(count, x, number):
        return count + x - (number < count), count

    machine, uniform = sc.Machine(addie, n + 1, start), np.full(n, 1 / n)
    means = n * (p - (p - start / n) * (1 - 1 / n) ** np.arange(200))
    assert machine.exact(p, uniform, length=30) == pytest.approx(means[:30].mean(), rel=1e-13)
    numbers = sc.Stream.from_bits(np.random.default_rng(1).integers(0, n, (10_000, 200)))
    counts = machine(*copies(sc.Encoder(200, seed=1), p, count=10_000), numbers).to_numpy()
    assert has_mean(counts[:, 5], means[5])
    expected = np.append(stats.binom.cdf(2, n, p), stats.binom.pmf(range(3, n + 1), n, p)) * len(counts)
    assert stats.chisquare(np.bincount(counts[:, -1].clip(min=2))[2:], expected).pvalue > ALPHA


def test_clock_division_multiplies_exactly():
    k = np.arange(32)
    x, y = (sc.Stream.from_numbers(sc.counter(5, 4**5, hold=hold), below=k) for hold in (1, 32))
    assert np.array_equal(4**5 * (x[:, None] & y).decode(), np.outer(k, k))


def test_plain_sobol_products_have_the_error_that_unarysim_gives():
    values = np.arange(256) / 256
    x, y = (sc.Stream.from_numbers(sc.sobol(dimension, 256), below=values) for dimension in (1, 2))
    assert np.mean(((x[:, None] & y).decode() - np.outer(values, values)) ** 2) == pytest.approx(5.62746e-6, rel=1e-6)


@pytest.mark.parametrize("form", ["fibonacci", "galois"])
@pytest.mark.parametrize("taps", [(4, 3), (8, 6, 5, 4), (10, 7)])
def test_a_maximal_register_takes_every_value_once_a_period(taps, form):
    period = 2 ** taps[0] - 1
    values, k = sc.lfsr(taps, 3, 2 * period, form=form), np.arange(period + 1)
    assert np.array_equal(values[:period], values[period:])
    assert np.array_equal(sc.Stream.from_numbers(values[:period], below=k + 1).decode(), k / period)
