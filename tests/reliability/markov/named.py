"""Random models with crews, repaired spares and `markov` components, and their chains with every copy named.

It reads the model's own mapping, and shares no code with the product.
"""

import itertools
import math
import random

import numpy as np
from scipy import linalg

from tests.reliability.aging import exponential


def random_plant(seed):
    """Few different laws, so that copies are often alike, and side by side or not."""
    rng = random.Random(seed)
    repaired = {"life": exponential(0.5), "repair": exponential(2)}
    laws = [
        *[repaired] * 4,
        {"life": exponential(0.3), "repair": exponential(1)},
        {"life": {"dist": "gamma", "shape": 2, "rate": 1}, "repair": exponential(3)},
        {"life": exponential(0.4), "repair": {"dist": "gamma", "shape": 2, "rate": 3}},
        {"life": exponential(0.2)},
        {"q": 0.3},
        {"markov": {"rates": [[0, 2], [0.6, 0]], "start": [0.2, 0.8]}},
    ]
    laws, dormancies = [repaired, *rng.sample(laws, 2)], rng.sample([0, 0.5, 1], rng.randint(1, 2))
    components = {f"c{i}": {**rng.choice(laws), "dormancy": rng.choice(dormancies)} for i in range(rng.randint(3, 5))}
    names, free, gates = list(components), list(components), {}
    for i in range(rng.randint(0, 3)):
        if len(free) > 1:
            inputs = [free.pop(rng.randrange(len(free))) for _ in range(rng.randint(2, min(len(free), 4)))]
            kind = rng.choice(["standby", "standby", "k_out_of_n"])
            gates[f"g{i}"] = {"type": kind, "k": rng.randint(1, len(inputs) - (kind == "standby")), "inputs": inputs}
            free.append(f"g{i}")
    if rng.random() < 0.3:
        components["m"] = {"markov": {"rates": [[0, 1, 0.5], [0.4, 0, 2], [0.1, 0.7, 0]]}, "dormancy": 0}
        free.append("m")
    kind = rng.choice(["sum", "k_out_of_n"])
    gates["top"] = {"type": kind, "inputs": free} | ({"k": rng.randint(1, len(free))} if kind != "sum" else {})
    members = [name for name in rng.sample(names, len(names)) if "repair" in components[name]]
    cut = rng.choice([len(members), len(members), 2])
    crews = [{"size": rng.choice([1, 1, 2]), "members": part} for part in (members[:cut], members[cut:]) if part]
    causes = []
    if rng.random() < 0.4:
        own = {"repair": exponential(1.5)} if rng.random() < 0.5 else {}
        causes.append(
            {"name": "cause", "life": exponential(0.1), "members": rng.sample(names, rng.randint(2, 3)), **own}
        )
    return {"components": components, "gates": gates, "system": "top", "crews": crews, "common_causes": causes}


def _own(entry):
    """The level of each of a component's own states, their probabilities at the start, and the rates between them."""
    if "q" in entry:
        return [0, 1], [entry["q"], 1 - entry["q"]], np.zeros((2, 2))
    if "markov" in entry:
        rates = np.array(entry["markov"]["rates"])
        return list(range(len(rates))), entry["markov"].get("start", np.eye(len(rates))[-1]), rates
    mending = entry.get("repair", {"rate": 0})
    phases = [(0, mending["rate"])] * mending.get("shape", 1) + [(1, entry["life"]["rate"])] * entry["life"].get(
        "shape", 1
    )
    levels = [level for level, _ in phases]
    return levels, np.eye(len(levels))[levels.index(1)], np.roll(np.diag([rate for _, rate in phases]), 1, axis=1)


class Named:
    """A state is each part's own state, and the units that are at work."""

    def __init__(self, model):
        self.model, self.gates = model, model["gates"]
        self.held = [cause for cause in model["common_causes"] if "repair" in cause]
        self.own = {
            name: _own(entry) for name, entry in (model["components"] | {x["name"]: x for x in self.held}).items()
        }
        self.reader = {name: gate for gate, entry in self.gates.items() for name in entry["inputs"]}
        numbers, start, moves = {}, {}, []
        for states in itertools.product(*(np.flatnonzero(own[1]) for own in self.own.values())):
            chance = math.prod(own[1][j] for own, j in zip(self.own.values(), states, strict=True))
            start[numbers.setdefault(self.settled(dict(zip(self.own, states, strict=True)), ()), len(numbers))] = chance
        waiting = list(numbers)
        for state in waiting:
            for rate, changed in self.moves(*state[:2]):
                after = self.settled(dict(state[0]) | changed, state[1])
                if after not in numbers:
                    numbers[after] = len(numbers)
                    waiting.append(after)
                moves.append((numbers[state], numbers[after], rate))
        self.rates = np.zeros((len(numbers),) * 2)
        for old, new, rate in moves:
            self.rates[old, new] += rate
        self.generator = self.rates - np.diag(self.rates.sum(axis=1))
        self.start = np.bincount(list(start), list(start.values()), len(numbers))
        self.levels = np.array([level for *_, level in numbers])

    def settled(self, states, at_work):
        level, now = {name: self.own[name][0][j] for name, j in states.items()}, set()
        for cause in self.held:
            level |= {member: level[member] * level[cause["name"]] for member in cause["members"]}
        for name, gate in self.gates.items():
            inputs = sorted((level[x] for x in gate["inputs"]), reverse=True)
            level[name] = sum(inputs) if gate["type"] == "sum" else inputs[gate["k"] - 1]
            if gate["type"] == "standby":
                now.update(sorted(filter(level.get, gate["inputs"]), key=lambda x: x not in at_work)[: gate["k"]])
        return tuple(states.items()), frozenset(now), level["top"]

    def is_awake(self, name, at_work):
        gate = self.reader.get(name)
        return not gate or (self.is_awake(gate, at_work) and (self.gates[gate]["type"] != "standby" or name in at_work))

    def moves(self, states, at_work):
        down = {name for name, j in states if not self.own[name][0][j]}
        queued = [[x for x in crew["members"] if x in down][crew["size"] :] for crew in self.model["crews"]]
        for name, j in states:
            if name in down:
                speed = not any(name in queue for queue in queued)
            else:
                speed = 1 if self.is_awake(name, at_work) else self.model["components"][name]["dormancy"]
            yield from ((rate * speed, {name: new}) for new, rate in enumerate(self.own[name][2][j]) if rate * speed)
        for cause in self.model["common_causes"]:
            if cause not in self.held:
                yield cause["life"]["rate"], dict.fromkeys(cause["members"], 0)

    def states_at(self, time):
        return self.start @ linalg.expm(self.generator * time)

    def not_yet_below(self, level, time):
        up = self.levels >= level
        return (self.start[up] @ linalg.expm(self.generator[np.ix_(up, up)] * time)).sum() if up.any() else 0.0
