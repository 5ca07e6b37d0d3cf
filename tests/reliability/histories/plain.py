"""Random repaired models under any laws, and a plain loop that follows one history of such a model at a time.

It reads the model's own mapping, draws from Python's `random`, and shares no code with the product.
"""

import math
import random

LIVES = [
    {"dist": "weibull", "shape": 3, "scale": 2},
    {"dist": "weibull", "shape": 0.7, "scale": 1.5},
    {"dist": "uniform", "low": 0.5, "high": 2},
    {"dist": "exponential", "rate": 0.6},
]
REPAIRS = [{"dist": "lognormal", "mu": -0.7, "sigma": 0.8}, {"dist": "uniform", "low": 0.5, "high": 0.9}]


def random_model(seed):
    """Four units, of which the first three may be in standby. They have one crew, and perhaps a recurring cause."""
    rng = random.Random(seed)
    units = {
        name: {"life": rng.choice(LIVES), "repair": rng.choice(REPAIRS), "dormancy": rng.choice([0, 0.4, 1])}
        | ({"test_interval": rng.choice([0.5, 1.0])} if rng.random() < 0.3 else {})
        for name in "abcd"
    }
    group = {"type": rng.choice(["standby", "standby", "k_out_of_n"]), "k": rng.randint(1, 2), "inputs": list("abc")}
    crew = {"size": rng.choice([1, 1, 2]), "order": rng.choice(["listed", "arrival"])}
    cause = {"life": {"dist": "exponential", "rate": 0.3}, "members": rng.sample("abcd", 2)}
    return {
        "time": 5.75,
        "components": units,
        "gates": {"group": group, "top": {"type": rng.choice(["series", "parallel"]), "inputs": ["group", "d"]}},
        "crews": [crew | {"members": rng.sample("abcd", 4)}],
        "common_causes": [cause] * (rng.random() < 0.5),
    }


def draw(law, rng):
    if law["dist"] == "weibull":
        return rng.weibullvariate(law["scale"], law["shape"])
    if law["dist"] == "lognormal":
        return rng.lognormvariate(law["mu"], law["sigma"])
    return rng.uniform(law["low"], law["high"]) if law["dist"] == "uniform" else rng.expovariate(law["rate"])


def history(model, rng):
    """Whether the system is down at the model's time, its share of time down, and its number of failures."""
    units, group, crew = model["components"], model["gates"]["group"], model["crews"][0]
    state = dict.fromkeys(crew["members"], "works")
    left = {name: draw(units[name]["life"], rng) for name in state}  # of its life or repair, or until its test
    at_work, queue = group["inputs"][: group["k"]], []
    strike = min((draw(cause["life"], rng) for cause in model["common_causes"]), default=math.inf)
    now, is_down, time_down, failures = 0.0, False, 0.0, 0

    def begin_repair(name):
        state[name], left[name] = "in repair", draw(units[name]["repair"], rng)
        if name not in queue:
            queue.append(name)

    def fail(name):
        if not (interval := units[name].get("test_interval")):
            return begin_repair(name)
        state[name], left[name] = "unseen", interval - now % interval
        if name in queue:
            queue.remove(name)

    def speed(name):
        if state[name] == "in repair":
            return name in (queue if crew["order"] == "arrival" else [x for x in state if x in queue])[: crew["size"]]
        waits = group["type"] == "standby" and name in group["inputs"] and name not in at_work
        return units[name]["dormancy"] if waits and state[name] == "works" else 1

    while now < model["time"]:
        speeds = {name: speed(name) for name in state}
        step = min(strike - now, model["time"] - now, *(left[x] / speeds[x] for x in state if speeds[x]))
        now, time_down = now + step, time_down + step * is_down
        for name in state:
            left[name] -= step * speeds[name]
        ended = [name for name in state if left[name] < 1e-9]
        for name in ended:
            if state[name] == "in repair":
                state[name], left[name] = "works", draw(units[name]["life"], rng)
                queue.remove(name)
            else:
                (fail if state[name] == "works" else begin_repair)(name)
        if strike - now < 1e-9:
            (cause,) = model["common_causes"]
            strike = now + draw(cause["life"], rng)
            for name in filter(cause["members"].__contains__, state):
                fail(name)
        sound = [name for name in group["inputs"] if state[name] == "works"]
        at_work = sorted(sound, key=lambda name: name not in at_work)[: group["k"]]
        inputs = len(sound) >= group["k"], state["d"] == "works"
        was_down, is_down = is_down, not (all if model["gates"]["top"]["type"] == "series" else any)(inputs)
        failures += is_down and not was_down
    return is_down, time_down / model["time"], failures
