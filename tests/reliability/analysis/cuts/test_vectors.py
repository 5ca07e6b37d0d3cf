import math
from itertools import product

import pytest
from hypothesis import given

from stochastic.core.errors import InputError, LimitError, StochasticWarning
from stochastic.reliability.analysis.cuts.vectors import fatal_set, minimal_cuts, minimal_paths
from tests import brute
from tests.reliability.aging import exponential, group, small_systems

pytestmark = pytest.mark.filterwarnings("ignore:.*nothing that leads to system")


@given(small_systems())
def test_vectors_match_their_definitions(spec):
    copies, top = list(brute.laws(spec)), brute.tops(spec)
    works = {
        state: brute.system_state(spec, dict(zip(copies, state, strict=True)), top) >= spec["level"]
        for state in product(*(range(top[copy] + 1) for copy in copies))
    }

    def around(state, step):
        moved = [(*state[:i], x + step, *state[i + 1 :]) for i, x in enumerate(state)]
        return [works[other] for other in moved if other in works]

    assert minimal_paths(spec) == [x for x, up in works.items() if up and not any(around(x, -1))]
    assert minimal_cuts(spec) == [x for x, up in works.items() if not up and all(around(x, 1))]
    assert fatal_set(spec) == [x for x, up in works.items() if not up and any(around(x, 1))]


def test_the_work_follows_the_answer_and_not_the_number_of_states():
    spec = group(exponential(), count=60, k=59)
    assert len(minimal_paths(spec)) == 60
    assert len(minimal_cuts(spec)) == len(fatal_set(spec)) == math.comb(60, 2)


@pytest.mark.parametrize("function", [minimal_paths, fatal_set])
def test_too_many_vectors_are_refused(function, monkeypatch):
    monkeypatch.setattr("stochastic.reliability.analysis.lifetime.border.MAX_VECTORS", 1000)
    with pytest.raises(LimitError, match="over 1,000"):
        function(group(exponential(), count=60, k=30))


def test_a_system_with_a_not_gate_has_no_path_vectors():
    with pytest.raises(InputError, match="`not` gate 'g'"):
        minimal_paths({"components": {"a": {"p": 0.5}}, "gates": {"g": {"type": "not", "inputs": ["a"]}}})


@pytest.mark.parametrize("function", [minimal_cuts, minimal_paths, fatal_set])
def test_a_common_cause_that_is_left_out_gets_a_warning(function):
    spec = group(exponential(), count=3, k=2)
    struck = spec | {"common_causes": [{"name": "flood", "q": 0.1, "members": list(spec["components"])}]}
    with pytest.warns(StochasticWarning, match=r"flood.*use `cuts`"):
        assert function(struck) == function(spec)
