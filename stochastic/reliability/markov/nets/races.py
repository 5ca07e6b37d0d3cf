"""Finds out whether the order of things that happen in the same instant can matter in a net. That is a *race*.

Where there is a race, the order of the model's file decides, and parts that look alike are not interchangeable. Both
tests here may see a race where there is none, which only makes the chain larger.
"""

from stochastic.core.ordering import reach
from stochastic.reliability.markov.nets.net import Net, Priority


def dependents_race(net: Net) -> bool:
    """Tells whether two dependents can be due together, and both affect a gate that minds which came first."""
    if net.may_be_held:
        return True
    if not net.triggers:
        return False
    effects = _effects(net)
    # A self-contained standby gate minds the order only through its switch, and not if all its units are doomed.
    contained = {i for i in net.spares if _is_self_contained(net, i)}
    sensitive = {i for i, node in enumerate(net.nodes) if isinstance(node, Priority)}
    sensitive |= {i for i, spare in net.spares.items() if spare.switch_failure or i not in contained}
    touched = []  # For each trigger, this has the sensitive gates that each of its members affects.
    for trigger in net.triggers:
        doomed = {i for i in contained if set(net.spares[i].inputs) <= set(trigger.members)}
        touched.append([reach(effects, [member]) & (sensitive - doomed) for member in trigger.members])
    for event in net.events:
        affected = reach(effects, [event])
        due = [
            gates
            for trigger, each in zip(net.triggers, touched, strict=True)
            if trigger.node in affected
            for gates in each
        ]
        if _overlap(due):
            return True
    return False


def claims_race(net: Net) -> bool:
    """Tells whether two standby gates that share a spare can each lose a unit in the same step."""
    inputs = {i: node.inputs for i, node in enumerate(net.nodes)}
    struck = [set(event.strikes) for event in net.events.values() if event.strikes]
    for rivals in {tuple(gates) for gates in net.users.values() if len(gates) > 1}:
        primaries = [unit for gate in rivals for unit in net.spares[gate].inputs[: net.spares[gate].k]]
        units = {unit for gate in rivals for unit in net.spares[gate].inputs}
        below = [reach(inputs, [unit]) for unit in units]
        if len(set(primaries)) < len(primaries) or _overlap(below) or any(x & y for x in struck for y in below):
            return True
    return False


def _overlap(sets: list[set[int]]) -> bool:
    return sum(map(len, sets)) > len(set().union(*sets))


def _effects(net: Net) -> dict[int, list[int]]:
    """Gives, for each node, the nodes that its failure can change at once."""
    effects: dict[int, list[int]] = {i: [] for i in range(len(net.nodes))}
    for i, node in enumerate(net.nodes):
        for source in node.inputs:
            effects[source].append(i)
    for i, event in net.events.items():
        effects[i] += event.strikes
    for trigger in net.triggers:
        effects[trigger.node] += trigger.members
    for gates in net.users.values():
        for gate in gates:
            effects[gate] += gates
    return effects


def _is_self_contained(net: Net, i: int) -> bool:
    """Tells whether the claims of standby gate i affect only that gate.

    That is so where each unit is one event, no other gate has that unit, and the unit wakes nothing else.
    """
    units = net.spares[i].inputs
    if any(sleeper not in units and not set(wakers).isdisjoint(units) for sleeper, wakers in net.wakers.items()):
        return False
    return all(unit in net.events and net.users[unit] == [i] for unit in units)
