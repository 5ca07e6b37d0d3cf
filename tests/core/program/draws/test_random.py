import numpy as np
import pytest

from stochastic.core.program.draws.random import philox, random_pair

# kat_vectors of Random123 (Salmon, Moraes, Dror and Shaw): counter, key, output.
VECTORS = [
    ((0, 0, 0, 0), (0, 0), (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
    ((0xFFFFFFFF,) * 4, (0xFFFFFFFF,) * 2, (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)),
    (
        (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
        (0xA4093822, 0x299F31D0),
        (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
    ),
]


@pytest.mark.parametrize(("counter", "key", "output"), VECTORS)
def test_philox_gives_the_published_answers(counter, key, output):
    assert philox(counter, key) == output


@pytest.mark.parametrize(("counter", "key", "output"), VECTORS)
def test_a_cell_s_words_are_philox_at_the_documented_counter(counter, key, output):
    cell = np.array([counter[1] | counter[3] % 2**23 << 32], np.uint64)
    first, second = random_pair(key[0] | key[1] << 32, counter[0] | counter[2] << 32, cell, counter[3] >> 23)
    assert (first[0], second[0]) == (output[0] << 32 | output[1], output[2] << 32 | output[3])
