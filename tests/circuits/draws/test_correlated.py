import pickle
import tracemalloc

import numpy as np
import pytest

import stochastic as sc
from tests.support import ENCODINGS

VALUES = np.random.default_rng(1).random(25).tolist()


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("from_gate", [False, True])
def test_dropping_or_pickling_correlated_streams_changes_no_later_bit(encoding, from_gate):
    def members(keep):
        enc = sc.Encoder(3000, encoding, seed=1)
        last = ~enc.encode(0.4) if from_gate else enc.encode([0.2, 0.5, 0.3])
        for value in VALUES:
            last = keep(enc.encode(value, correlated_with=last))
            yield last.words.tolist()

    kept = []
    expected = list(members(lambda stream: kept.append(stream) or stream))
    assert list(members(lambda stream: stream)) == expected
    assert list(members(lambda stream: pickle.loads(pickle.dumps(stream)))) == expected


@pytest.mark.parametrize("encoding", ["bernoulli", "sobol"])
def test_dropped_correlated_streams_leave_memory(encoding):
    enc = sc.Encoder(2**21, encoding, seed=1)
    first = enc.encode(0.5)
    tracemalloc.start()
    for value in VALUES:
        enc.encode(value, correlated_with=first)
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert kept < 4 * first.words.nbytes
