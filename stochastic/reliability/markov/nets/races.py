"""Finds out whether the order of things that happen in the same instant can matter in a net.

Where it can, the net's file order is part of its meaning, and parts that look alike are not interchangeable.
Both tests err on the side of "it can".
"""

from stochastic.core.ordering import reach
from stochastic.reliability.markov.nets.net import Net, Priority


def dependents_race(net: Net) -> bool:
    """Whether two dependents can be due together, and both affect a gate that cares which of them came first."""
    if net.may_be_held:
        return True
    if not net.triggers:
        return False
    effects = _effects(net)
    # A self-contained standby gate minds the order only through its switch, and not if all its units are doomed.
    contained = {i for i in net.spares if _is_self_contained(net, i)}
    sensitive = {i for i, node in enumerate(net.nodes) if isinstance(node, Priority)}
    sensitive |= {i for i, spare in net.spares.items() if spare.switch_failure or i not in contained}
    touched = []  # for each trigger, the sensitive gates that each of its members affects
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
    """Whether two standby gates that share a spare can lose a unit each in the same step."""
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
    """The nodes that each node's failure can change at once."""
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
    """Whether a standby gate's claims affect nothing but the gate: each unit is one event, and is its own."""
    units = net.spares[i].inputs
    if any(sleeper not in units and not set(wakers).isdisjoint(units) for sleeper, wakers in net.wakers.items()):
        return False
    return all(unit in net.events and net.users[unit] == [i] for unit in units)
