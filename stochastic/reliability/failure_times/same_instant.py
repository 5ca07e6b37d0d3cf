"""The order of failures within one instant: how many steps after its trigger each dependent fails.

Dependents fail one by one, first in first out. A step is one unit in the last place of a float, so the steps are
numbered apart for each set of dependencies that can fire in one instant, which keeps the numbers small.
"""

from collections import deque
from itertools import pairwise

from stochastic.core.ordering import reach
from stochastic.reliability.laws.basic import Fixed, Law, Life
from stochastic.reliability.model.system import Dependency, Model

_SHARED_INSTANT = ""  # stands for time 0 and the common causes, at which unrelated components may fail together


def releases(model: Model) -> list[Dependency]:
    """A `seq` lets the failures that it held back happen like dependents of the child before them, and before those."""
    doomed = {member for dependency in model.dependencies for member in dependency.members}
    doomed |= {name for name, law in model.laws.items() if isinstance(law, Fixed) and law.states[0] > 0}
    pairs = [pair for each in model.restrictions if each.type == "seq" for pair in pairwise(each.members)]
    return [
        Dependency(earlier, (name,))
        for name in model.laws
        if name in doomed
        for earlier, later in pairs
        if later == name
    ]


def dependent_steps(model: Model, dependencies: list[Dependency]) -> list[range]:
    """For each of the dependencies, the steps of its members."""
    inputs = model.feeds
    struck = set(model.struck_by)
    struck |= {member for copula in model.copulas for pair in copula.pairs for member in pair}
    watchers: dict[str, list[int]] = {}  # the dependencies whose trigger may fail together with each name
    links: dict[str, list[str]] = {}
    for number, dependency in enumerate(dependencies):
        below = reach(inputs, [dependency.trigger])
        if any(name in struck or _may_start_failed(model.laws.get(name)) for name in below):
            below.add(_SHARED_INSTANT)
        for name in below:
            watchers.setdefault(name, []).append(number)
        for name in (*below, *dependency.members):
            links.setdefault(name, []).append(dependency.trigger)
            links.setdefault(dependency.trigger, []).append(name)

    group_of: dict[str, str] = {}
    used: dict[str, int] = {}
    steps = [range(0)] * len(dependencies)
    for number in _firing_order(dependencies, watchers):
        dependency = dependencies[number]
        if dependency.trigger not in group_of:
            group_of |= dict.fromkeys(reach(links, [dependency.trigger]), dependency.trigger)
        group = group_of[dependency.trigger]
        first = used.get(group, 1)
        used[group] = first + len(dependency.members)
        steps[number] = range(first, used[group])
    return steps


def _may_start_failed(law: Law | None) -> bool:
    if isinstance(law, Life):
        return law.distribution.at_zero > 0
    return law is not None


def _firing_order(dependencies: list[Dependency], watchers: dict[str, list[int]]) -> list[int]:
    """First the dependencies that no other sets off, in file order, and then those that they set off in turn."""
    sets_off = [[x for member in each.members for x in watchers.get(member, ())] for each in dependencies]
    secondary = {x for numbers in sets_off for x in numbers}
    everyone = range(len(dependencies))
    order: dict[int, None] = {}
    for starts in ([x for x in everyone if x not in secondary], everyone):  # the second round is for pure cycles
        queue = deque(starts)
        while queue:
            if (number := queue.popleft()) not in order:
                order[number] = None
                queue += sets_off[number]
    return list(order)
