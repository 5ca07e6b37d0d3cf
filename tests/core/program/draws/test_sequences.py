import math

import numpy as np
import pytest
from scipy.stats import qmc

import stochastic as sc
from stochastic.core.program.draws import lfsr, sobol
from stochastic.core.program.draws.random import identity_of
from tests.support import bits_of, sources_job, voter, voter_unreliability


def test_unscrambled_sobol_points_are_scipy_s():
    bits, dimensions = 12, [0, 1, 2, 7, 40, 1111]
    theirs = qmc.Sobol(dimensions[-1] + 1, scramble=False).random_base2(bits)
    index = np.arange(2**bits, dtype=np.uint64)
    gray = index ^ index >> 1  # the order in which SciPy lists them
    for dimension in dimensions:
        digits = np.bitwise_count(sobol.generator_rows(dimension, bits)[:, None] & gray) & 1
        assert np.array_equal(0.5 ** np.arange(1, bits + 1) @ digits, theirs[:, dimension])


def test_every_shipped_dimension_starts_as_scipy_s():
    points = qmc.Sobol(sobol.MAX_DIMENSIONS, scramble=False).random_base2(5)
    rows = np.array([sobol.generator_rows(dimension, 5) for dimension in range(sobol.MAX_DIMENSIONS)])
    assert np.array_equal((rows >> 4 & 1) @ 0.5 ** np.arange(1, 6), points[31])  # the point whose Gray code is 16


def test_scrambled_sobol_streams_fill_boxes_evenly():
    a, b = bits_of(sources_job([(5 / 32, 27 / 32), (3 / 8, 5 / 8)], 2**14, encoding="sobol"))
    for run in (slice(0, 256), slice(2**13 + 256, 2**13 + 512)):
        assert (a[run].sum(), b[run].sum(), (a & b)[run].sum()) == (40, 96, 15)


def test_a_sobol_stream_s_start_does_not_depend_on_its_length():
    short, long = (bits_of(sources_job([(0.3, 0.7)] * 3, n, encoding="sobol")) for n in (100, 50_000))
    assert np.array_equal(short, long[:, :100])


def test_one_sobol_sequence_has_under_a_quarter_of_bernoulli_s_error():
    truth = voter_unreliability(0.1)
    row = sc.study(voter(0.1), lengths=[2**20], encodings="sobol", replicates=1, repeats=400, seed=1).rows[0]
    assert row.rmse < math.sqrt(truth * (1 - truth) / 2**20) / 4


def test_sobol_refuses_more_sources_than_it_has_dimensions():
    with pytest.raises(sc.InputError, match="21,201"):
        sc.run(voter(0.1, 21_202, 1), encoding="sobol", length=100)


def prime_factors(n):
    """By Pollard's rho, with a Fermat test to a few bases."""
    if n == 1:
        return set()
    for small in range(2, 2000):
        if n % small == 0:
            return {small} | prime_factors(n // small)
    if all(pow(base, n - 1, n) == 1 for base in (3, 5, 7, 11, 13)):
        return {n}
    for constant in range(1, 100):
        x, y, factor = 2, 2, 1
        while factor == 1:
            x, y = (x * x + constant) % n, ((y * y + constant) ** 2 + constant) % n
            factor = math.gcd(x - y, n)
        if factor != n:
            return prime_factors(factor) | prime_factors(n // factor)
    raise AssertionError(n)


@pytest.mark.parametrize("width", range(lfsr.MIN_WIDTH, lfsr.MAX_WIDTH + 1))
def test_every_register_has_the_maximal_period(width):
    one, taps, period = 1 << 64 - width, lfsr.taps(width) << 64 - width, 2**width - 1

    def power_of_x(exponent):
        result = one
        for digit in f"{exponent:b}":
            result = lfsr.multiply(result, result, width, taps)
            result = lfsr.times_x(result, taps) if digit == "1" else result
        return result

    assert power_of_x(period) == one
    assert all(power_of_x(period // prime) != one for prime in prime_factors(period))


@pytest.mark.parametrize("width", [3, 8, 12, 32, 64])
def test_an_lfsr_stream_is_a_clocked_register_and_a_comparator(width):
    length, q = 8192 + 500, 0.3
    states, dither = lfsr.starts([1], [identity_of("source.1")], width)
    state, outputs = int(states.item()) >> 64 - width, []
    for _ in range((length + 1) * lfsr.leap(width)):
        outputs.append(state >> width - 1)
        state = state << 1 & 2**width - 1 ^ lfsr.taps(width) * outputs[-1]
    values = [int("".join(map(str, outputs[t : t + width])), 2) for t in range(0, len(outputs), lfsr.leap(width))]
    limit = math.ceil(q * (2**width - 1) - dither.item())
    (bits,) = bits_of(sources_job([(q, 1 - q)], length, encoding="lfsr", lfsr_width=width))
    assert bits.tolist() == [value <= limit for value in values[:length]]


def test_a_length_past_the_period_is_warned_of_and_repeats():
    with pytest.warns(sc.StochasticWarning, match="period"):
        bits = sc.Encoder(3 * 255, "lfsr", seed=1, lfsr_width=8).encode(0.7).to_numpy().reshape(3, 255)
    assert (bits == bits[0]).all()
    assert bits[0].sum() in (178, 179)
    with pytest.warns(sc.StochasticWarning, match="period"):
        sc.run(voter(0.1), encoding="lfsr", lfsr_width=8, length=256)
