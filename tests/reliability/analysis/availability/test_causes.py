"""Common causes over repaired and tested members, against one joint Markov chain of all the components."""

import functools
import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, linalg, stats

import stochastic as sc
from stochastic.core.errors import InputError
from tests.support import is_plausible

UP, HIDDEN, REPAIR = range(3)


def exponential(rate):
    return {"dist": "exponential", "rate": rate}


def model_of(units, causes, k, time):
    """A unit is (failure rate, repair rate or None, test interval or None), and a cause is (rate, members)."""
    components = {
        f"u{i}": {"life": exponential(rate)}
        | ({"repair": exponential(repair)} if repair else {})
        | ({"test_interval": interval} if interval else {})
        for i, (rate, repair, interval) in enumerate(units)
    }
    return {
        "time": time,
        "components": components,
        "gates": {"vote": {"type": "k_out_of_n", "k": k, "inputs": list(components)}},
        "common_causes": [
            {"name": f"c{j}", "life": exponential(rate), "members": [f"u{i}" for i in members]}
            for j, (rate, members) in enumerate(causes)
        ],
    }


class Joint:
    """Every combination of the units' states, with the rates between them."""

    def __init__(self, units, causes):
        self.units = units
        self.failed = [REPAIR if repair and not interval else HIDDEN for _, repair, interval in units]
        own = [{UP, failed, REPAIR if unit[1] else UP} for unit, failed in zip(units, self.failed, strict=True)]
        self.states = list(itertools.product(*own))
        self.places = {state: i for i, state in enumerate(self.states)}
        self.rates = np.zeros((len(self.states),) * 2)
        for i, state in enumerate(self.states):
            moves = [(rate, {j: self.failed[j] for j in members}) for rate, members in causes]
            moves += [(units[j][0], {j: self.failed[j]}) for j, x in enumerate(state) if x == UP]
            moves += [(units[j][1], {j: UP}) for j, x in enumerate(state) if x == REPAIR]
            for rate, changes in moves:
                self.rates[i, self.after(state, changes)] += rate
                self.rates[i, i] -= rate
        self.is_up = np.array(self.states) == UP

    def after(self, state, changes):
        return self.places[tuple(changes.get(j, x) for j, x in enumerate(state))]

    def at(self, time):
        """The probabilities at the time, and their means up to it."""
        size, now = len(self.states), 0
        tests = [(t, j) for j, unit in enumerate(self.units) if unit[2] for t in np.arange(unit[2], time, unit[2])]
        chances, area = np.eye(size)[0], 0
        with_area = np.block([[self.rates, np.eye(size)], [np.zeros((size, 2 * size))]])
        for moment, j in [*sorted(tests), (time, None)]:
            chances, more = np.split(chances @ linalg.expm(with_area * (moment - now))[:size], 2)
            area, now = area + more, moment
            if j is not None:
                found = {j: REPAIR if self.units[j][1] else UP}
                targets = [self.after(state, found if state[j] == HIDDEN else {}) for state in self.states]
                chances = np.bincount(targets, chances, size)
        return chances, area / time

    def steady(self):
        system = np.vstack([self.rates.T[1:], np.ones(len(self.states))])
        return np.linalg.solve(system, np.eye(len(self.states))[-1])


RATES = st.sampled_from([0.03, 0.2, 0.7])
UNITS = st.tuples(RATES, st.sampled_from([None, 1.0, 6.0]), st.sampled_from([None, None, 1.0, 1.75]))


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.lists(UNITS, min_size=2, max_size=4), st.data())
def test_overlapping_causes_over_any_mix_of_members_agree_with_the_joint_chain(units, data):
    members = st.sets(st.sampled_from(range(len(units))), min_size=1)
    causes = data.draw(st.lists(st.tuples(RATES, members), min_size=1, max_size=3))
    k, time = data.draw(st.integers(1, len(units))), data.draw(st.sampled_from([0.4, 3.0, 4.2]))
    joint = Joint(units, causes)
    is_down = joint.is_up.sum(axis=1) < k
    result = sc.availability(model_of(units, causes, k, time))
    expected = [each @ is_down for each in joint.at(time)]
    assert [result.unavailability, result.mean_unavailability] == pytest.approx(expected, rel=1e-8)


TRIO = [(0.1, 1.0, None), (0.02, 5.0, None), (0.3, 2.0, None)]
PAIRS = [(0.01, (0, 1)), (0.02, (1, 2)), (0.03, (0, 2)), (0.005, (0, 1, 2))]


def test_the_long_run_figures_under_overlapping_causes_are_the_chain_s():
    joint = Joint(TRIO, PAIRS)
    is_down, steady = joint.is_up.sum(axis=1) < 2, joint.steady()
    frequency = steady[~is_down] @ joint.rates[~is_down][:, is_down].sum(axis=1)
    result = sc.availability(model_of(TRIO, PAIRS, 2, 5))
    found = result.steady_unavailability, result.failure_frequency, result.mean_down_time
    assert found == pytest.approx((steady @ is_down, frequency, steady @ is_down / frequency), rel=1e-9)


def test_the_first_failure_follows_strikes_that_the_system_survives():
    joint = Joint(TRIO, PAIRS)
    works = joint.is_up.any(axis=1)
    means = np.linalg.solve(-joint.rates[works][:, works], np.ones(works.sum()))
    assert sc.lifetime(model_of(TRIO, PAIRS, 1, 5)).mttf == pytest.approx(means[0], rel=1e-8)


@pytest.mark.parametrize(
    "causes",
    [[(0.05, range(4))], [(0.05, range(4)), (0.1, (0, 1))], [(0.2, (0, 1, 2)), (0.3, (1, 2, 3)), (0.1, (0, 3))]],
)
def test_wide_causes_agree_with_the_joint_chain(causes, monkeypatch):
    # Three members are then too many for a source.
    monkeypatch.setattr("stochastic.reliability.markov.enclose.MAX_STATES", 4)
    units = [*TRIO[:2], (0.2, 3.0, 1.5), (0.05, None, None)]
    joint = Joint(units, causes)
    expected = joint.at(4.0)[0] @ (joint.is_up.sum(axis=1) < 2)
    assert sc.exact(model_of(units, causes, 2, 4.0)).unreliability == pytest.approx(expected, rel=1e-8)


def fleet(count, k, time=6):
    return {
        "time": time,
        "components": {"unit": {"count": count, "life": exponential(0.02), "repair": exponential(1)}},
        "gates": {"vote": {"type": "k_out_of_n", "k": k, "inputs": ["unit"]}},
        "common_causes": [{"name": "storm", "life": exponential(0.01), "members": ["unit"]}],
    }


def counting_chain(count):
    """The rates between the numbers of working units in a fleet."""
    working = np.arange(count + 1)
    rates = np.diag(0.02 * working[1:], -1) + np.diag(1.0 * (count - working[:-1]), 1)
    rates[1:, 0] += 0.01
    return rates - np.diag(rates.sum(axis=1))


@pytest.mark.parametrize(("count", "k"), [(8, 5), (9, 1), (200, 120)])
def test_a_fleet_of_any_size_is_its_counting_chain(count, k):
    rates = counting_chain(count)
    early, late = (linalg.expm(rates * time)[-1] for time in (6, 200))
    assert sc.exact(fleet(count, k)).unreliability == pytest.approx(early[:k].sum(), rel=1e-8)
    result, down, frequency = sc.availability(fleet(count, k, None)), late[:k].sum(), late[k:] @ rates[k:, :k].sum(1)
    found = result.steady_unavailability, result.failure_frequency, result.mean_down_time
    assert found == pytest.approx((down, frequency, down / frequency), rel=1e-8)


def test_copies_with_unequal_weights_have_their_own_importance():
    model = fleet(2, 1)
    model["gates"] = {"total": {"type": "sum", "inputs": ["unit"], "weights": [2, 1]}}
    found = sc.importance(model, level=2).components
    assert (found["unit.1"].birnbaum > 0.9, found["unit.2"].birnbaum) == (True, pytest.approx(0, abs=1e-12))


def test_banks_with_causes_of_their_own_and_one_over_all(monkeypatch):
    monkeypatch.setattr("stochastic.reliability.markov.enclose.MAX_STATES", 2)
    units, causes = [*TRIO, (0.1, 1.0, None)], [(0.1, (0, 1)), (0.2, (2, 3)), (0.05, range(4))]
    banks = {"a": {"type": "parallel", "inputs": ["u0", "u1"]}, "b": {"type": "parallel", "inputs": ["u2", "u3"]}}
    model = model_of(units, causes, 1, 3) | {"gates": banks | {"both": {"type": "series", "inputs": ["a", "b"]}}}
    joint = Joint(units, causes)
    works = joint.is_up[:, :2].any(axis=1) & joint.is_up[:, 2:].any(axis=1)
    assert sc.exact(model).reliability == pytest.approx(joint.at(3)[0] @ works, rel=1e-9)


@pytest.mark.parametrize(
    "gate",
    [
        {"type": "k_out_of_n", "k": 30},
        {"type": "k_out_of_n", "k": 16, "kind": "F"},
        {"type": "voter", "k": 60, "weights": [2] * 45},
        {"type": "sum"},
    ],
)
def test_any_number_of_sites_with_causes_of_their_own_feed_one_gate(gate):
    sites = [f"site{i}" for i in range(5)]
    unit = {"count": 9, "life": exponential(0.02), "repair": exponential(1)}
    model = {
        "time": 6,
        "components": dict.fromkeys(sites, unit | ({"values": [0, 1.5]} if gate["type"] == "sum" else {})),
        "gates": {"all": gate | {"inputs": sites}},
        "common_causes": [{"name": f"{site} storm", "life": exponential(0.01), "members": [site]} for site in sites],
    }
    working = functools.reduce(np.convolve, [linalg.expm(counting_chain(9) * 6)[-1]] * 5)
    result = sc.exact(model, demand=45 if gate["type"] == "sum" else None)
    assert result.unreliability == pytest.approx(working[:30].sum(), rel=1e-8)


def overlapping():
    """Too many wide causes overlap for the solver."""
    return model_of([TRIO[0]] * 33, [(0.01, range(start, start + 12)) for start in range(0, 22, 3)], 33, 1)


@pytest.mark.parametrize(
    ("command", "options"),
    [
        (sc.exact, {}),
        (sc.importance, {"length": 1000, "seed": 1, "backend": "numpy"}),
        (sc.cuts, {}),
        (sc.design, {"vary": "u0.cost=1,2", "objective": "reliability"}),
    ],
)
def test_a_command_that_cannot_follow_the_causes_refuses_and_names_one_that_can(command, options):
    with pytest.raises(sc.LimitError, match=r"limit is 3.*`availability --vary`"):
        command(overlapping(), **options)


def test_causes_past_the_solvers_limit_still_recur_in_a_sample():
    """Causes that were never mended would keep this series system down for good."""
    rate, repair, _ = TRIO[0]
    options = {"length": 4000, "seed": 1, "confidence": 1 - 1e-6}
    model = overlapping()
    model["components"] = {
        name: {"life": exponential(rate / 100), "repair": exponential(repair)} for name in model["components"]
    }
    found = sc.availability(model, time=50, **options)
    assert found.method == "sample"
    # Each of the eight causes keeps the system down until twelve repairs have ended.
    at_most = (33 * rate / 100 + 0.08 * sum(1 / n for n in range(1, 13))) / repair
    assert 0.08 / repair / (1 + at_most) < found.steady_unavailability < at_most
    low, high = sc.run(model, time=50, **options).unreliability_interval
    assert low < found.steady_unavailability < high


@pytest.mark.parametrize("count", [2, 9])
def test_sampled_importance_under_recurring_causes_covers_the_exact_measures(count):
    model = fleet(count, count - 1)
    model["components"]["valve"] = {"q": 0.05}
    model["gates"]["all"] = {"type": "series", "inputs": ["vote", "valve"]}
    model["common_causes"] += [{"name": "fire", "q": 0.02, "members": ["valve", "unit.1"]}]
    exact = sc.importance(model)
    sample = sc.importance(model, method="sample", length=2**16, seed=1, backend="numpy", confidence=0.999)
    assert next(iter(sample.components)) == "valve"
    assert sample.components["valve"].rank_interval == (1, 1)
    for name in ("unit.1", "unit.2", "storm", "fire"):
        truth, found = ((x.components | x.common_causes)[name] for x in (exact, sample))
        for key in ("birnbaum", "criticality", "raw", "rrw", *["diagnosis"] * (name != "storm")):
            low, high = found[f"{key}_interval"]
            assert low - 1e-12 <= truth[key] <= high + 1e-12
            assert high - low < 0.3 * max(truth[key], 1)


@pytest.mark.parametrize("count", [3, 12])
def test_a_sample_agrees(count):
    expected = linalg.expm(counting_chain(count) * 6)[-1, :2].sum()
    result = sc.run(fleet(count, 2), length=2**17, seed=1, backend="numpy")
    assert is_plausible(result.failures, result.length, expected)
    assert "again and again" in result.notes[-1]


def pair(unit, cause=None, **more):
    return {
        "components": {"unit": {"count": 2, **unit}},
        "gates": {"either": {"type": "parallel", "inputs": ["unit"]}},
        "common_causes": [{"name": "both", "life": exponential(0.05), "members": ["unit"]} | (cause or {})],
    } | more


REPAIRED = {"life": exponential(0.1), "repair": exponential(1)}


def test_a_markov_member_is_struck_like_a_repaired_one():
    models = [pair(unit, time=3) for unit in (REPAIRED, {"markov": {"rates": [[0, 1], [0.1, 0]]}})]
    for figures in (
        lambda model: [sc.availability(model)[key] for key in ("mean_unavailability", "failure_frequency")],
        lambda model: [cut.probability for cut in sc.cuts(model).cut_sets],
        lambda model: sc.importance(model).components["unit.1"].rrw,
    ):
        assert figures(models[1]) == pytest.approx(figures(models[0]), rel=1e-9)


WORN = [[0, 0.1, 0], [1e-4, 0, 0], [1e-5, 1e-3, 0]]  # a repair leaves it worn, so it is never at its top again


def struck_fleet(rates, count, strike):
    """The states of like `markov` members under one cause, and the rates between those states."""
    states = list(itertools.product(range(len(rates)), repeat=count))
    own = np.array(rates, dtype=float)
    joint = sum(
        functools.reduce(np.kron, [own if i == j else np.eye(len(own)) for j in range(count)]) for i in range(count)
    )
    joint[1:, 0] += strike
    return np.array(states), joint - np.diag(joint.sum(axis=1))


def test_a_cause_over_members_that_come_back_worn():
    model = pair({"markov": {"rates": WORN}}, {"life": exponential(1e-5)}, time=8760)
    result = sc.availability(model)
    assert (result.unavailability, result.mean_down_time) == pytest.approx((5.10450e-5, 5.0), rel=1e-5)
    assert sc.exact(model).unreliability == pytest.approx(5.10450e-5, rel=1e-5)
    assert sc.importance(model).common_causes["both"].criticality == pytest.approx(0.98, abs=0.005)
    sample = sc.run(model, length=2**20, seed=1, backend="numpy")
    assert is_plausible(sample.failures, sample.length, 5.10450e-5)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([0, 0, 0.01, 0.3, 40]), min_size=9, max_size=9), st.booleans(), st.integers(1, 2))
def test_a_cause_over_any_markov_members_agrees_with_the_joint_chain(entries, is_wide, level):
    rates = (np.reshape(entries, (3, 3)) * (1 - np.eye(3))).tolist()
    states, joint = struck_fleet(rates, 2, 0.002)
    model = pair({"markov": {"rates": rates}}, {"life": exponential(0.002)}, time=300, level=level)
    is_down = states.max(axis=1) < level
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("stochastic.reliability.markov.enclose.MAX_STATES", 4 if is_wide else 256)
        result = sc.availability(model)
    assert result.unavailability == pytest.approx(linalg.expm(joint * 300)[-1] @ is_down, rel=1e-7)
    assert result.steady_unavailability == pytest.approx(linalg.expm(joint * 1e5)[-1] @ is_down, rel=1e-7)


def test_failure_times_follow_a_cause_beside_spares_that_have_no_chain():
    model, life = model_of(TRIO, PAIRS, 2, 5), {"dist": "uniform", "low": 0, "high": 10}
    model["components"]["spare"] = {"count": 2, "life": life}
    model["gates"] |= {"cold": {"type": "standby", "inputs": ["spare"]}}
    model["gates"] |= {"all": {"type": "series", "inputs": ["cold", "vote"]}}
    joint = Joint(TRIO, PAIRS)
    works = joint.at(5)[0] @ (joint.is_up.sum(axis=1) >= 2) * 7 / 8
    result = sc.run(model, length=2**17, seed=1, backend="numpy", time=[1, 5])
    assert is_plausible(result.failures, result.length, 1 - works)


@pytest.mark.filterwarnings("ignore:too few repeats")
def test_a_study_of_a_wide_cause_beside_spares_that_have_no_chain_is_refused():
    model = fleet(40, 36)
    model["components"]["spare"] = {"count": 2, "life": {"dist": "uniform", "low": 0, "high": 10}}
    model["gates"] |= {"cold": {"type": "standby", "inputs": ["spare"]}}
    model["gates"] |= {"all": {"type": "series", "inputs": ["cold", "vote"]}}
    with pytest.raises(sc.LimitError, match="`stochastic availability`"):
        sc.study(model, lengths="2^6", repeats=4, seed=1, backend="numpy")


def test_any_repair_time_has_a_limit():
    """A gamma time of shape 2 + 1e-12 takes the renewal equation, and one of shape 2 the chain of its phases."""
    units = ({"life": exponential(0.1), "repair": {"dist": "gamma", "shape": x, "rate": 3}} for x in (2, 2 + 1e-12))
    chain, renewal = (sc.availability(pair(unit)).steady_unavailability for unit in units)
    assert renewal == pytest.approx(chain, rel=1e-6)
    unit = {"life": exponential(1e-30), "repair": {"dist": "uniform", "low": 1, "high": 2}}
    still_down = integrate.quad(lambda age: 0.05 * math.exp(-0.05 * age) * min(2 - age, 1) ** 2, 0, 2, points=[1])[0]
    assert sc.availability(pair(unit)).steady_unavailability == pytest.approx(still_down, rel=1e-6)


def test_a_strike_has_tested_members_that_age_replaced():
    model = pair({"life": {"dist": "weibull", "shape": 3, "scale": 2}, "test_interval": 1}, time=1.5)
    fails, spared = stats.weibull_min(3, scale=2).cdf, math.exp(-0.05)
    unstruck = fails(1) * fails(0.5) + fails(1.5) - fails(1)
    expected = 1 - spared**0.5 * (1 - spared * unstruck**2 - (1 - spared) * fails(0.5) ** 2)
    assert sc.exact(model).unreliability == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    ("cause", "held", "note"),
    [
        ({"repair": exponential(0.2)}, 0.2 * -math.expm1(-0.25 * 9), None),
        ({"test_interval": 4}, -math.expm1(-0.05), None),
        ({"repair": "Never"}, -math.expm1(-0.45), None),
        ({"life": {"dist": "uniform", "low": 0, "high": 90}}, 0.1, "never mended"),
        ({"life": None, "q": 0.1}, 0.1, "never mended"),
    ],
)
def test_a_cause_that_does_not_recur_is_one_event(cause, held, note):
    result = sc.exact(pair(REPAIRED, cause, time=9))
    assert result.reliability == pytest.approx((1 - held) * (1 - (math.expm1(-9.9) / 11) ** 2), rel=1e-12)
    assert note in result.notes[0] if note else not result.notes


@pytest.mark.parametrize(
    ("cause", "message"),
    [
        ({"repair": "sometimes"}, "distribution or the word `never`"),
        ({"repair": "never", "test_interval": 3}, "no test can mend it"),
        ({"life": None, "q": 0.1, "test_interval": 3}, "goes with `life`"),
    ],
)
def test_a_cause_s_mending_is_checked(cause, message):
    with pytest.raises(InputError, match=message):
        sc.load(pair(REPAIRED, cause))


def test_importance_and_cut_sets_follow_the_strikes():
    def down(units, causes, k=2):
        joint = Joint(units, causes)
        return joint.at(5)[0] * (joint.is_up.sum(axis=1) < k), joint.is_up

    (fails, is_up), model = down(TRIO, PAIRS), model_of(TRIO, PAIRS, 2, 5)
    result, sound = sc.importance(model), [(0, repair, None) for _, repair, _ in TRIO]
    first = result.components["u0"]
    assert first.rrw == pytest.approx(fails.sum() / down([sound[0], *TRIO[1:]], PAIRS)[0].sum(), rel=1e-8)
    assert first.diagnosis == pytest.approx(fails[~is_up[:, 0]].sum() / fails.sum(), rel=1e-8)
    assert result.common_causes["c0"].rrw == pytest.approx(fails.sum() / down(TRIO, PAIRS[1:])[0].sum(), rel=1e-8)
    cuts = sc.cuts(model)
    chances = {cut.events: cut.probability for cut in cuts.cut_sets}
    assert cuts.unreliability == pytest.approx(fails.sum(), rel=1e-8)
    assert chances["c3",] == pytest.approx(down(sound, PAIRS[3:])[0].sum(), rel=1e-8)


@pytest.mark.parametrize("unit", [REPAIRED, {"life": exponential(0.1), "test_interval": 4}])
def test_an_uncertain_rate_of_a_cause_is_drawn(unit):
    vague = {"c": {"dist": "uniform", "low": 0.2, "high": 0.2 + 1e-9}}
    result = sc.uncertainty(pair(unit, {"life": exponential("$c")}, time=9, parameters=vague), trials=4, seed=1)
    assert result.mean == pytest.approx(sc.exact(pair(unit, {"life": exponential(0.2)}, time=9)).unreliability)
