"""Variants that are counted in one pass have the counts of separate runs."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stochastic as sc
from stochastic.core.compiler.lower import lower
from stochastic.core.compiler.shared_sums import share_sums
from stochastic.core.engine.sampler import Sampler, Sampling
from stochastic.core.logic import Logic
from stochastic.core.program.plan import evaluate
from stochastic.reliability.analysis.variants import Request, count_variants, passes
from stochastic.reliability.model.wiring import Wiring
from tests.support import ENCODINGS, MIXED, VOTER_FILE

AGING = MIXED | {"components": MIXED["components"] | {"c": {"count": 3, "life": {"dist": "exponential", "rate": 1}}}}


def requests(model, changes, times):
    wirings = [Wiring(sc.load(model, set=change)) for change in changes]
    return [Request(w, [w.below(level) for level in range(1, w.model.top + 1)], times) for w in wirings]


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("times", [[0.4], [0.001, 0.01, 0.2]])
def test_each_variant_has_the_counts_of_its_own_run(encoding, times):
    changes = [
        {"c.count": count, "vote.weights": [2] + [1] * count, "c.life.rate": rate, "b.states": states}
        for count, rate, states in product((2, 4), (0.01, 1), ([0.2, 0.3, 0.5], [0.4, 0.6]))
    ]
    variants = requests(AGING, changes, times)
    with Sampler(Sampling(length=20_001, seed=1, encoding=encoding, replicates=2, backend="cpu")) as sampler:
        assert len(list(passes(variants, sampler.options))) == 1
        for variant, tally in zip(variants, count_variants(sampler, variants, coupled=True), strict=True):
            wiring = variant.wiring
            alone = sampler.count(
                lower(wiring.logic, variant.literals), wiring.names, wiring.probabilities(times), True
            )
            assert np.array_equal(tally.counts, alone.counts)


def test_a_sweep_too_large_for_one_pass_has_the_same_counts(monkeypatch):
    variants = requests(VOTER_FILE, [{"module.count": n} for n in range(3, 12)], [5000])
    with Sampler(Sampling(length=5000, seed=1)) as sampler:
        whole = count_variants(sampler, variants, coupled=False)
        monkeypatch.setattr("stochastic.reliability.analysis.variants._MOST_ADDED_NODES", 5)
        assert len(list(passes(variants, sampler.options))) > 1
        parts = count_variants(sampler, variants, coupled=False)
    assert [tally.counts.item() for tally in parts] == [tally.counts.item() for tally in whole]


@given(st.lists(st.integers(1, 9), min_size=3, max_size=7), st.integers(2, 20))
def test_shared_sums_are_the_thresholds_that_they_replace(weights, k):
    logic, sizes = Logic(), range(2, len(weights) + 1)
    inputs = [logic.plane(i, 0) for i in range(len(weights))]
    plan = lower(*share_sums(logic, [logic.at_least(k, inputs[:n], weights[:n]) for n in sizes]))
    table = np.array(list(product((False, True), repeat=len(weights))))
    found = evaluate(plan, lambda source, _: table[:, source], lambda: np.zeros(len(table), bool))
    for n, output in zip(sizes, found, strict=True):
        assert np.array_equal(output, table[:, :n] @ weights[:n] >= k)


def test_voters_of_growing_size_share_their_sums():
    logic = Logic()
    inputs = [logic.plane(i, 0) for i in range(100)]
    voters = [logic.at_least(n // 2, inputs[:n]) for n in range(4, 101)]
    assert len(lower(*share_sums(logic, voters)).steps) < len(lower(logic, voters).steps) / 4
