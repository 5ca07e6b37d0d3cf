from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from stochastic.reliability.analysis.design import knapsack
from stochastic.reliability.analysis.design.knapsack import REFUSED, Stage, best_choice

RANKS = {
    "least loss": lambda cost, loss: (0, loss, cost),
    "least cost": lambda cost, loss: (0, cost, loss) if loss < 0.05 else REFUSED,
    "priced": lambda cost, loss: (0, cost - 300 * np.expm1(-loss)),
}


@settings(max_examples=60)
@given(st.integers(0, 2**32), st.sampled_from(list(RANKS)), st.sampled_from([1, 4, 14]))
def test_the_choice_is_the_best_of_all(seed, goal, decades):
    rng, rank = np.random.default_rng(seed), RANKS[goal]
    resources = rng.integers(1, 4)
    sizes = rng.integers(1, 6, rng.integers(1, 6))
    stages = [Stage(0.1 ** rng.uniform(1, 1 + decades, n), rng.integers(0, 9, (n, resources))) for n in sizes]
    capacity = rng.integers(2, 7, resources) * len(stages)

    def rank_of(picks):
        loss, needs = (sum(stage[field][pick] for stage, pick in zip(stages, picks, strict=True)) for field in (0, 1))
        return rank(needs[0], loss) if (needs <= capacity).all() else REFUSED

    picks, is_proved = best_choice(stages, capacity, rank)
    best = min(map(rank_of, product(*map(range, sizes))))
    assert is_proved
    assert (rank_of(picks) if picks else REFUSED)[:2] == pytest.approx(best[:2], rel=1e-12, abs=0)


def many_stages():
    rng = np.random.default_rng(1)
    needs = rng.integers(1, 1000, (12, 12, 2))
    return [Stage(0.3 ** (each.sum(axis=1) / 400 * rng.uniform(0.8, 1.2, 12)), each) for each in needs], np.full(
        2, 5400
    )


def test_many_stages_agree_with_an_integer_program():
    stages, capacity = many_stages()
    losses, needs = (np.concatenate(each) for each in zip(*stages, strict=True))
    rows = [optimize.LinearConstraint(needs.T, ub=capacity), optimize.LinearConstraint(np.eye(12).repeat(12, 1), 1, 1)]
    theirs = optimize.milp(losses, integrality=1, constraints=rows, options={"mip_rel_gap": 0})
    picks, is_proved = best_choice(stages, capacity, RANKS["least loss"])
    assert is_proved
    assert sum(stage.losses[pick] for stage, pick in zip(stages, picks, strict=True)) == pytest.approx(theirs.fun)


def test_dropping_partial_choices_drops_the_proof(monkeypatch):
    monkeypatch.setattr(knapsack, "_MOST_PARTIAL", 5)
    assert not best_choice(*many_stages(), RANKS["least loss"])[1]
