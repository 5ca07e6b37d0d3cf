"""The quick ways to encode and to pack refuse what the general ways do, and give the same bits."""

import numpy as np
import pytest

import stochastic as sc
from stochastic.core.errors import InputError

ABOVE_ONE = np.nextafter(1, 2)


@pytest.mark.parametrize(("encoding", "length"), [("sobol", 256), ("bernoulli", 1024), ("lfsr", 64)])
@pytest.mark.parametrize("bipolar", [False, True])
def test_one_bad_value_among_many_is_named_and_uses_up_no_source(encoding, length, bipolar):
    enc, plain = (sc.Encoder(length, encoding, seed=1, backend=name) for name in ("cpu", "numpy"))
    good = np.resize([0.0, -0.0, 1.0, 0.3, -1.0 if bipolar else 5e-324], 2**16 + 3)
    for bad in (ABOVE_ONE, -ABOVE_ONE if bipolar else -5e-324, 2.9, 3.999, 6.999, 1e300, np.inf, -np.inf, np.nan):
        for place in (0, 777, len(good) - 1):
            values = np.abs(good)
            values[place] = bad
            with pytest.raises(InputError, match=rf"values\[{place}\] is"):
                enc.encode_each(values, shared=True, bipolar=bipolar)
    for values in (good, np.abs(good)):
        ours, theirs = (
            x.encode_each(values[:part], shared=True, bipolar=bipolar) for x, part in ((enc, None), (plain, 9))
        )
        assert np.array_equal(ours.words[:9], theirs.words)


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.int8])
@pytest.mark.parametrize("length", [1, 63, 64, 256, 2049])
def test_a_short_row_of_bytes_is_packed_as_a_list_is(dtype, length):
    bits = np.random.default_rng(length).integers(0, 2, 2 * length).astype(dtype)[::-2]
    assert np.array_equal(sc.Stream.from_bits(bits).words, sc.Stream.from_bits(bits.astype(int).tolist()).words)


def test_a_short_row_of_bytes_keeps_its_higher_states_and_refuses_negative_ones():
    assert sc.Stream.from_bits(np.array([0, 1, 2], np.uint8)).to_numpy().tolist() == [0, 1, 2]
    with pytest.raises(InputError, match=r"bits\[1\] is -1"):
        sc.Stream.from_bits(np.array([0, -1], np.int8))
