"""Events a second of sampled histories on one thread, against a plain Python loop that is written for these models.

    python benchmarks/histories.py

Each model is k out of n units with one fitter, who takes failures as they come. An event is a failure or the end of a
repair. Our time is that of a whole call, and the loop's events a history count for both. `availability` also samples
the long run, whose events are not counted. The last two columns show that both find the same mean unavailability.
"""

import heapq
import random
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from timing import print_header, print_row, processor_seconds

import stochastic as sc

MISSION = 87_600
LOOP_EVENTS = 5 * 10**5
OUR_EVENTS = 2**25  # as many as a sample takes by default
TRIES = 3


class Case(NamedTuple):
    lives: list[dict[str, Any]]
    repair: dict[str, Any]
    needed: int


WEIBULL = {"dist": "weibull", "shape": 2.2, "scale": 8000}
LOGNORMAL = {"dist": "lognormal", "mu": 4.5, "sigma": 0.8}
CASES = {
    "2 of 3 pumps, Weibull and lognormal": Case([WEIBULL] * 3, LOGNORMAL, 2),
    "15 of 17 unlike units, exponential": Case(
        [{"dist": "exponential", "rate": 1e-4 + 1e-5 * i} for i in range(17)], {"dist": "exponential", "rate": 0.02}, 15
    ),
    "47 of 50 pumps, Weibull and lognormal": Case([WEIBULL] * 50, LOGNORMAL, 47),
}


def drawer(law: dict[str, Any], rng: random.Random) -> Callable[[], float]:
    if law["dist"] == "weibull":
        return partial(rng.weibullvariate, law["scale"], law["shape"])
    if law["dist"] == "lognormal":
        return partial(rng.lognormvariate, law["mu"], law["sigma"])
    return partial(rng.expovariate, law["rate"])


def plain_loop(case: Case) -> tuple[int, int, float]:
    """Histories until there are enough events: their number, their events, and the mean unavailability."""
    rng = random.Random(1)
    lives, repair = [drawer(law, rng) for law in case.lives], drawer(case.repair, rng)
    spare, histories, events, time_down = len(lives) - case.needed, 0, 0, 0.0
    while events < LOOP_EVENTS:
        due = [(life(), unit, True) for unit, life in enumerate(lives)]
        heapq.heapify(due)
        queue: deque[int] = deque()
        before = 0.0
        while due[0][0] < MISSION:
            now, unit, fails = heapq.heappop(due)
            if len(queue) > spare:
                time_down += now - before
            before, events = now, events + 1
            if fails:
                queue.append(unit)
            else:
                heapq.heappush(due, (now + lives[queue.popleft()](), unit, True))
            if len(queue) == 1 if fails else queue:
                heapq.heappush(due, (now + repair(), queue[0], False))
        time_down += (MISSION - before) * (len(queue) > spare)
        histories += 1
    return histories, events, time_down / histories / MISSION


def model_of(case: Case) -> dict[str, Any]:
    units = {f"unit{i}": {"life": life, "repair": case.repair} for i, life in enumerate(case.lives)}
    return {
        "time": MISSION,
        "components": units,
        "gates": {"enough": {"type": "k_out_of_n", "k": case.needed, "inputs": list(units)}},
        "crews": [{"members": list(units), "order": "arrival"}],
    }


def main() -> None:
    print_header(["model", "loop, events/s", "`run`, ratio", "`availability`, ratio", "loop's mean", "our mean"])
    for name, case in CASES.items():
        histories, events, mean = plain_loop(case)
        options = {"length": OUR_EVENTS * histories // events, "seed": 1, "threads": 1}
        run, availability = (partial(command, model_of(case), **options) for command in (sc.run, sc.availability))
        our_mean = availability().mean_unavailability
        works = partial(plain_loop, case), run, availability
        tries = [list(map(processor_seconds, works)) for _ in range(TRIES)]
        loop_seconds, *our_seconds = map(min, zip(*tries, strict=True))
        loop_rate = events / loop_seconds
        ratios = [f"{OUR_EVENTS / seconds / loop_rate:.1f}" for seconds in our_seconds]
        print_row([name, f"{loop_rate:.3g}", *ratios, f"{mean:.3g}", f"{our_mean:.3g}"])


if __name__ == "__main__":
    main()
