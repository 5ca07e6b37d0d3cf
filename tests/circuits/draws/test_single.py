import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stochastic as sc
from stochastic.circuits.draws.single import job_for
from stochastic.core.engine.runner import Runner
from stochastic.core.program.draws import bernoulli
from stochastic.core.program.draws.one_source import pack_one
from stochastic.core.program.ops import Op
from tests.support import ENCODINGS


def test_one_source_s_recipe_is_the_packer_s():
    rng = np.random.default_rng(1)
    tiny = 10 ** rng.uniform(-20, 0, 1000)
    q = np.concatenate([rng.random(2000), tiny, 1 - tiny, abs(0.25 - tiny), np.arange(1025) / 1024])
    records, starts = bernoulli.records(q / (q + (1 - q)), (1 - q) / (q + (1 - q)))
    for low, start in zip(q.tolist(), starts, strict=True):
        ours = pack_one(Op.BERNOULLI, low, 1 - low, 1, 1, 0, 32)[2:]
        assert np.array_equal(ours, records[start : start + len(ours)]), low


@pytest.mark.filterwarnings("ignore:the length is past the period")
@pytest.mark.parametrize("encoding", ENCODINGS)
@given(
    st.floats(0, 1)
    | st.lists(st.sampled_from([0, 1e-9, 0.5]) | st.floats(0.01, 1), min_size=3, max_size=6).filter(any),
    st.integers(1, 300) | st.integers(8000, 2**16),
    st.integers(0, 2**64 - 1),
    st.sampled_from([3, 32, 64]),
)
def test_a_short_stream_has_the_engine_s_bits(encoding, p, length, seed, width):
    enc = sc.Encoder(length, encoding, seed, "cpu", width)
    for value in [[x / sum(p) for x in p]] if isinstance(p, list) else [p, 1 - p]:
        data = enc.encode(value)._data
        job = job_for(data.source.draw.sources, data.source.draw.masses)
        assert np.array_equal(data.planes, Runner(job, data.storage.backend).words(0, length))


def test_the_states_may_miss_a_sum_of_one_as_a_model_s_may():
    assert sc.Encoder(3, "non-bernoulli", seed=1).encode([0.333333] * 3).mean() == 1
