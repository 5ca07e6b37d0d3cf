"""Models with lifetimes, and a Markov chain that solves the exponential ones by linear algebra."""

from itertools import product
from pathlib import Path

import numpy as np
from hypothesis import strategies as st
from scipy.linalg import expm

from tests import brute

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


def exponential(rate=1.0):
    return {"dist": "exponential", "rate": rate}


def group(life, count=1, k=1, **more):
    """A k-out-of-n system of equal components; a list of distributions gives stages."""
    law = {"stages" if isinstance(life, list) else "life": life}
    gate = {"type": "k_out_of_n", "k": k, "inputs": ["a"]}
    return {"components": {"a": law | {"count": count}}, "gates": {"g": gate}, **more}


def small_systems():
    """Monotone models of fixed probabilities, with few enough states to list."""

    def size(spec):
        return np.prod([len(states) for states in brute.laws(spec).values()])

    return brute.models(coherent=True, dependent=False).filter(lambda spec: size(spec) <= 150)


@st.composite
def chains(draw):
    spec, rates = draw(small_systems()), st.sampled_from([0.5, 1.0, 3.0])
    stays = {name: [draw(rates) for _ in brute.law(entry)[1:]] for name, entry in spec["components"].items()}
    members = draw(st.lists(st.sampled_from(list(brute.laws(spec))), max_size=2, unique=True))
    return Chain(spec, stays, members)


class Chain:
    """`stays` gives each entry's rates from its top state down; a shock at rate 1 strikes `members`."""

    def __init__(self, spec, stays, members):
        self.spec, self.copies, self.top = spec, list(brute.laws(spec)), brute.tops(spec)
        self.model = spec | {
            "components": {
                name: {"stages": [exponential(rate) for rate in stays[name]]}
                | ({"count": entry["count"]} if "count" in entry else {})
                for name, entry in spec["components"].items()
            }
        }
        if members:
            self.model["common_causes"] = [{"name": "shock", "life": exponential(), "members": members}]
        self.states = list(product(*(range(self.top[copy] + 1) for copy in self.copies)))
        place = {state: i for i, state in enumerate(self.states)}
        self.rates = np.zeros((len(place), len(place)))
        for state, row in zip(self.states, self.rates, strict=True):
            for i, copy in enumerate(self.copies):
                if state[i]:
                    lower = (*state[:i], state[i] - 1, *state[i + 1 :])
                    row[place[lower]] += stays[copy.split(".")[0]][-state[i]]
            # A second shock would change nothing, so the chain need not remember the first.
            row[place[tuple(x * (copy not in members) for x, copy in zip(state, self.copies, strict=True))]] += 1
        self.rates -= np.diag(self.rates.sum(axis=1))
        self.system = np.array(
            [brute.system_state(spec, dict(zip(self.copies, state, strict=True)), self.top) for state in self.states]
        )
        self.works = self.system >= spec["level"]

    def __repr__(self):
        return repr(self.model)

    def time_in_states(self, level):
        """The expected time in each working state (columns), from each (rows); the last row is the start."""
        works = self.system >= level
        return np.linalg.inv(-self.rates[works][:, works])

    def fatal_law(self):
        flow = self.time_in_states(self.spec["level"])[-1] @ self.rates[self.works]
        return {state: p for state, p, up in zip(self.states, flow, self.works, strict=True) if p > 1e-14 and not up}

    def residual_mean(self, at, max_lost):
        def allowed(state):
            lost = {
                copy for copy, x in zip(self.copies, state, strict=True) if x < min(self.spec["level"], self.top[copy])
            }
            return all(len(lost & set(brute.copies(self.spec, [name]))) <= max_lost for name in self.spec["components"])

        weights = (expm(self.rates * at)[-1] * [allowed(state) for state in self.states])[self.works]
        return weights @ self.time_in_states(self.spec["level"]).sum(axis=1) / weights.sum()
