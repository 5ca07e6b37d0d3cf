import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stochastic as sc
from stochastic.core.engine.sampler import Sampler, Sampling
from stochastic.core.logic import TRUE
from stochastic.core.solver.deadline import NEVER
from stochastic.reliability.model.wiring import Wiring
from stochastic.reliability.rare.bits import FULL, Evaluator, pack_states, select, visible
from stochastic.reliability.rare.cut_sets import minimise
from stochastic.reliability.rare.draw import Draws
from stochastic.reliability.rare.events import from_sources
from stochastic.reliability.rare.mixture import Forced, Mixture, Tilts, true_law
from stochastic.reliability.rare.modules import reduce, solve_small_modules
from tests import brute
from tests.support import MIXED, is_plausible

pytestmark = pytest.mark.filterwarnings("ignore:.*nothing that leads")


def events_of(spec):
    wiring = Wiring(sc.load(spec))
    return from_sources(wiring.logic, wiring.below(spec["level"]), [p[0] for p in wiring.probabilities([0])])


def every_state(size):
    """As words, and the lanes that are in use."""
    lanes = np.arange(max(64, 2**size))
    bits = np.vstack([lanes >> np.arange(size)[:, None] & 1, lanes < 2**size]).astype(bool)
    words = np.packbits(bits, axis=1, bitorder="little").view("<u8")
    return words[:-1], words[-1]


def distinct(states):
    _, firsts = np.unique(states @ 2.0 ** np.arange(states.shape[1]), return_index=True)
    return states[firsts]


def failed_states(events):
    words, used = every_state(events.size)
    return distinct(visible(events, words, Evaluator(events)(words) & used))


def probability(events):
    return (
        np.exp(true_law(events).log_density(failed_states(events))).sum() if events.size else float(events.top == TRUE)
    )


@given(brute.models())
def test_every_rewriting_keeps_the_probability(spec):
    truth = math.fsum(brute.states(spec)[: spec["level"]])
    events = events_of(spec)
    for each in (events, solve_small_modules(events), reduce(events)):
        assert probability(each) == pytest.approx(truth, abs=1e-9)


def test_a_series_of_parallel_groups_merges_to_two_events():
    gates = {f"g{i}": {"type": "parallel", "inputs": [f"c{i}"]} for i in range(6)}
    spec = {
        "components": {f"c{i}": {"count": 3, "q": 1e-8} for i in range(6)},
        "gates": gates | {"system": {"type": "series", "inputs": list(gates)}},
        "level": 1,
    }
    events = solve_small_modules(events_of(spec))
    assert events.size == 2
    assert probability(events) == pytest.approx(6e-24, rel=1e-9, abs=0)


def test_modules_that_a_common_cause_ties_are_solved_for_each_of_its_values():
    gates = {f"g{i}": {"type": "voter", "k": 2, "inputs": [f"c{i}"]} for i in range(12)}
    spec = {
        "components": {f"c{i}": {"count": 3, "q": 0.01} for i in range(12)},
        "gates": gates | {"system": {"type": "parallel", "inputs": list(gates)}},
        "common_causes": [{"name": "shock", "q": 1e-22, "members": [f"c{i}.1" for i in range(12)]}],
        "level": 1,
    }
    events = reduce(events_of(spec))
    assert events.size <= 5
    assert probability(events) == pytest.approx(2.98e-4**12 + 1e-22 * 0.0199**12, rel=1e-9, abs=0)


@given(brute.models(coherent=True, dependent=False))
def test_minimised_states_fail_and_have_no_event_to_spare(spec):
    events = events_of(spec)
    if not events.size or not (states := failed_states(events)).shape[0] or events.chains or min(events.signs) < 1:
        return
    fails = Evaluator(events)
    cuts = minimise(fails, states, np.random.default_rng(1), NEVER)
    failing = {tuple(row) for row in states.toarray()}
    for cut, state in zip(cuts.toarray(), states.toarray(), strict=True):
        assert tuple(cut) in failing and (cut <= state).all()
        assert not any(tuple(cut - np.eye(events.size)[i]) in failing for i in np.flatnonzero(cut))


@given(st.integers(0, 2**32), st.integers(1, 70), st.integers(1, 3))
def test_states_survive_unpacking_and_packing(seed, events, words):
    packed = np.random.default_rng(seed).integers(2**64, size=(events, words), dtype=np.uint64)
    states = select(packed, np.full(words, FULL))
    assert (np.unpackbits(packed.view(np.uint8), axis=1, bitorder="little") == states.toarray().T).all()
    assert (pack_states(states) == packed).all()


@pytest.fixture
def mixture():
    events, rng = events_of(MIXED), np.random.default_rng(3)
    tilts = Tilts(events, np.array([0.5, 0.3, 0.2]), rng.normal(-1, 1, (3, events.size)).round())
    cuts = failed_states(events)[::7]
    forced = Forced(Tilts.even(events, events.log_odds), rng.dirichlet(np.ones(cuts.shape[0])), cuts)
    assert events.chains and forced.barred.nnz
    return Mixture(
        {"adaptive": Tilts.even(events, np.zeros(events.size)), "clusters": tilts, "cut sets": forced},
        {"adaptive": 1, "clusters": 2, "cut sets": 3},
    )


def test_a_mixture_is_a_distribution(mixture):
    events = mixture.parts["clusters"].events
    states = distinct(visible(events, *every_state(events.size)))
    assert np.exp(mixture.log_densities(states)).sum(axis=1) == pytest.approx(1)


def test_the_engine_draws_states_as_often_as_the_weights_assume(mixture):
    events, length = mixture.parts["clusters"].events, 2**18
    with Sampler(Sampling(seed=1)) as sampler:
        drawn = np.concatenate([logs for _, logs in Draws(events, mixture, sampler).batches(0, length, NEVER)])
    states = failed_states(events)
    densities = mixture.log_density(states)
    weights = true_law(events).log_density(states) - densities
    edges = np.quantile(weights, np.linspace(0, 1, 30)) + 1e-9
    expected = np.bincount(np.searchsorted(edges, weights), np.exp(densities), 30)
    counts = np.bincount(np.searchsorted(edges, drawn), minlength=30)
    assert all(is_plausible(count, length, share) for count, share in zip(counts, expected, strict=True))
