"""Streams that would answer another question than the user's, and the limit on memory."""

import math
import subprocess
import sys
from itertools import combinations

import numpy as np
import pytest

import stochastic as sc
from stochastic.core.program.draws import lfsr

pytestmark = pytest.mark.filterwarnings("error::stochastic.StochasticWarning")
RANDOM = np.random.default_rng(1).random(255)


@pytest.mark.parametrize(
    "numbers",
    [sc.sobol(2, 256), sc.sobol(9, 999), sc.halton(3, 255), sc.counter(8) / 256]
    + [sc.lfsr((8, 6, 5, 4), form=form) / 256 for form in ("fibonacci", "galois")],
)
def test_numbers_with_a_pattern_are_noticed(numbers):
    with pytest.warns(sc.StochasticWarning, match="pattern in time"):
        (~sc.Stream.from_numbers(numbers, 0.5)).delay()


@pytest.mark.parametrize("element", [lambda x: x & x.delay(1), lambda x: sc.stanh(x, 8), lambda x: sc.divide(x, x)])
def test_only_a_sobol_source_gets_the_warning_in_an_element_with_a_memory(element):
    x = sc.Encoder(4096, "sobol", 1).encode(0.5)
    with pytest.warns(sc.StochasticWarning, match="a sobol stream has a pattern in time") as caught:
        element(x)
    assert caught[0].filename == __file__
    sc.accumulate(x + x, 2), x.delay(0)
    for encoding in ("bernoulli", "non-bernoulli", "lfsr"):
        element(sc.Encoder(4096, encoding, 1).encode(0.5))


def test_random_numbers_have_no_pattern():
    for numbers in [*np.random.default_rng(2).random((200, 300)), RANDOM[:5], np.zeros(99)]:
        sc.Stream.from_numbers(numbers, 0.5).delay()


def test_a_value_on_another_scale_than_the_numbers_gets_a_warning():
    register = sc.lfsr((8, 6, 5, 4))
    for numbers in (register, register.astype(float), register.tolist()):
        with pytest.warns(sc.StochasticWarning, match="run to 255.*below=128"):
            assert sc.Stream.from_numbers(numbers, below=[0, 0.5, 1]).decode().max() == 0
    with pytest.warns(sc.StochasticWarning, match="below=128 gives all ones"):
        sc.Stream.from_numbers(RANDOM, below=128)
    for numbers, below in [(register, [0, 1]), (register, 127.5), (register % 2, 0.5), (9 * RANDOM, 0.5), (RANDOM, 1)]:
        sc.Stream.from_numbers(numbers, below)


@pytest.mark.parametrize("form", ["fibonacci", "galois"])
def test_exactly_the_registers_that_repeat_early_get_a_warning(form, recwarn):
    for width in range(1, 9):
        for taps in (rest for count in range(width) for rest in combinations(range(1, width), count)):
            recwarn.clear()
            assert (len(set(sc.lfsr((width, *taps), form=form).tolist())) < 2**width - 1) == bool(recwarn)


def test_an_encoder_s_register_gets_the_warning_too():
    with pytest.warns(sc.StochasticWarning, match=r"\(8, 4\) is not maximal"):
        sc.Encoder(10).lfsr((8, 4))


def test_every_period_s_factors_are_prime_and_complete():
    for width in range(2, 65):
        primes = lfsr.period_primes(width)
        assert pow(math.prod(primes), 64, 2**width - 1) == 0 and (2**width - 1) % math.prod(primes) == 0
        # Miller and Rabin's test, which these bases make certain below 2^64.
        for p, base in ((p, base) for p in primes for base in (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37) if base < p):
            halves = [(p - 1) >> i for i in range(1, 64) if (p - 1) % 2**i == 0]
            assert pow(base, halves[-1], p) == 1 or any(pow(base, half, p) == p - 1 for half in halves)
        assert lfsr.is_primitive(width, lfsr.taps(width))


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_a_limit_on_the_address_space_gives_our_error():
    script = """
import resource, numpy as np, stochastic as sc
enc = sc.Encoder(2**16, seed=1, backend="numpy")
x = enc.encode_each(np.zeros(512))
used = 1024 * int(open("/proc/self/status").read().split("VmSize:")[1].split()[0])
resource.setrlimit(resource.RLIMIT_AS, (used + 2**27, used + 2**27))
for work in (lambda: enc.encode_each(np.zeros(2**16)), lambda: sc.counter(26), lambda: [~x for _ in range(99)]):
    try:
        work()
    except sc.LimitError as error:
        print("is free" in str(error), isinstance(error, MemoryError))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert done.stdout.split() == ["True"] * 4 + ["False", "True"], done.stderr


def test_and_and_or_of_many_states_warn_that_they_are_not_bitwise():
    r = sc.Stream.from_ints([142, 226])
    left, right = (r << 1) % 256, r >> 7
    with pytest.warns(sc.StochasticWarning, match="sc.maximum.*sc.bitwise_or") as caught:
        assert (left | right).to_numpy().tolist() == [28, 196]
    assert caught[0].filename == __file__
    with pytest.warns(sc.StochasticWarning, match="sc.minimum.*sc.bitwise_and"):
        sc.scan(lambda s, x: ((s + 1) % 16, s & x), 0, right)
    assert sc.bitwise_or(left, right).to_numpy().tolist() == [29, 197]
    sc.maximum(left, right), r % 15 | right, sc.stack([left, right]).any()


def test_a_mask_past_the_limit_is_refused():
    with pytest.raises(sc.LimitError, match="62 bits"):
        sc.bitwise_and(sc.Stream.from_ints([142, 226]), 2**64 - 1)


@pytest.mark.parametrize("shape", [(), (2,)])
def test_correlating_with_a_gate_in_an_architecture_names_the_way_out(shape):
    def opposed(enc):
        return enc.encode_each(np.full(shape, 0.3), correlated_with=~enc.encode_each(np.full(shape, 0.5)))

    with pytest.raises(sc.InputError, match=r"correlated_with.*two comparisons with one r = enc\.uniform"):
        sc.Architecture(opposed).run(64)


def test_an_array_with_too_many_narrow_registers_to_follow_warns_at_once():
    enc = sc.Encoder(64, "lfsr", seed=1, lfsr_width=16)
    enc.encode_each(np.full(4096, 0.5))
    with pytest.warns(sc.StochasticWarning, match="start in step.*lfsr_width"):
        x = enc.encode_each(np.full(4097, 0.5))
    assert len(np.unique(x.words)) < x.size
