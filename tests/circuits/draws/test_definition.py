"""The section "Arrays of streams" of docs/stream-definition.md, written out position by position."""

import math

import numpy as np
import pytest

import stochastic as sc
from stochastic.core.program.draws import lfsr
from stochastic.core.program.draws.random import host_words, identity_of, philox
from tests.circuits.draws.test_draws import Recording, drawn, states

SEED, LENGTH, WIDTH = 2**40 + 3, 330, 9
VALUES = np.random.default_rng(1).random(4100)
IDENTITY = identity_of("stream.2")


def group_words(use, count, element):
    if element >= len(VALUES):  # in a later repeat
        return generator_words(-1 - use, element, count)
    return host_words(SEED, IDENTITY, use, count * 4096, element // 4096)[count * (element % 4096) :][:count].tolist()


def generator_words(number, element, shape):
    """With NumPy's own SFC64."""
    identity, state = (IDENTITY + number) % 2**64, []
    for round_ in (64, 65):
        x = philox((identity % 2**32, element, identity >> 32, round_ << 23), (SEED % 2**32, SEED >> 32))
        state += [x[0] << 32 | x[1], x[2] << 32 | x[3]]
    generator = np.random.SFC64()
    generator.state = generator.state | {"state": {"state": np.array(state, np.uint64)}}
    return generator.random_raw(shape).tolist()


def random_numbers(element):
    numbers = []
    for quad in range(2):
        digits = generator_words(quad, element, (62, 4))
        for word, bit in np.ndindex(4, 64):
            numbers.append(int("".join(str(digit[word] >> bit & 1) for digit in digits), 2))
    return np.array(numbers[:LENGTH])


def rounded(mean, word):
    return math.floor(mean) + ((word >> 11) / 2**53 < mean % 1)


def defined_bits(encoding, element):
    p = VALUES[element % len(VALUES)]
    if encoding == "bernoulli":
        return random_numbers(element) < math.floor(2**62 * p)
    if encoding == "non-bernoulli":
        return random_numbers(element).argsort().argsort() < rounded(LENGTH * p, *group_words(2, 1, element))
    first, dither = group_words(1, 2, element)
    period, leap = 2**WIDTH - 1, lfsr.leap(WIDTH)
    state, outputs = first % period + 1, ""
    for _ in range(leap * LENGTH):
        outputs += str(state >> (WIDTH - 1))
        state = (2 * state & period) ^ (state >> (WIDTH - 1)) * lfsr.taps(WIDTH)
    values = np.array([int(outputs[leap * n :][:WIDTH], 2) for n in range(LENGTH)])
    return values > rounded((1 - p) * period, dither)


@pytest.mark.filterwarnings("ignore:4,100 streams can't all")
@pytest.mark.parametrize("encoding", ["bernoulli", "non-bernoulli", "lfsr"])
def test_an_array_s_bits_are_those_of_the_definition(encoding):
    enc = Recording(LENGTH, encoding, SEED, lfsr_width=WIDTH, stores=True)
    enc.encode(0.5)
    bits = enc.encode_each(VALUES.reshape(2, -1)).reshape(-1).to_numpy()
    for element in (0, 1, 2, 4095, 4096, 4099):
        assert np.array_equal(bits[element], defined_bits(encoding, element))
        later = states(enc.draws[1], drawn(enc.draws[1], "cpu", [7], [element]))
        assert np.array_equal(later[0], defined_bits(encoding, element + 7 * len(VALUES)))


def test_shuffled_numbers_are_those_of_the_definition():
    def fold(z):
        return z >> 32 ^ z % 2**32

    def h(v, k):
        return fold(0xCD9E8D57 * (fold(0xD2511F53 * ((v ^ k) % 2**32)) ^ k >> 32))

    enc = sc.Encoder(LENGTH, "non-bernoulli", SEED)
    enc.encode(0.5)
    keys, b, step = generator_words(-5, 2, 9), (LENGTH - 1).bit_length() // 2, 2**62 // LENGTH
    highs = math.ceil(LENGTH / 2**b)
    for t, number in enumerate(enc.uniform(62, 3)[2].to_numpy().tolist()):
        x, y = divmod(t, 2**b)
        while True:
            for i in (0, 2, 4, 6):
                x = (x + (highs * h(y, keys[i]) >> 32)) % highs
                y ^= 2**b * h(x, keys[i + 1]) >> 32
            if 2**b * x + y < LENGTH:
                break
        assert number == x * (2 ** (62 + b) // LENGTH) + y * step + keys[8] % step


def test_sobol_elements_are_the_sources_that_encode_would_take():
    one, each = (sc.Encoder(LENGTH, "sobol", SEED) for _ in range(2))
    singles = sc.stack([one.encode(value) for value in VALUES[:21]])
    assert np.array_equal(singles[:20], each.encode_each(VALUES[:20]))
    assert np.array_equal(singles[20], each.encode(VALUES[20]))
