"""Replaces small independent modules by single events with their exact probability.

A tilt wastes a constant factor of its samples on each module that has to fail, and those factors multiply.
"""

from collections import Counter

from stochastic.core.compiler.cofactors import transplant
from stochastic.core.logic import FALSE, TRUE, Kind, Logic, Node
from stochastic.core.solver.deadline import NEVER
from stochastic.core.solver.modules import Visits, expose_modules
from stochastic.core.solver.solve import Solver
from stochastic.reliability.rare.events import Builder, Events

_MODULE_INPUTS = 24  # A module with no more inputs than this, and no more gates than the next, takes milliseconds.
_MODULE_GATES = 96
_SHARED_EVENTS = 3  # So many of the most used events are given each of their values. Each doubles the work.
_SHRINKAGE = 4  # That is done only where it makes the logic so many times smaller.
_SMALLEST = 1e-300  # A less likely module stays as it is, since its probability might round to 0.


def reduce(events: Events) -> Events:
    """Solves the small modules, and also those that only a few shared events, such as common causes, tie together."""
    events = solve_small_modules(events)
    nodes = events.logic.nodes
    uses = Counter(nodes[x >> 1].data[0] for node in nodes for x in node.inputs if nodes[x >> 1].kind == Kind.PLANE)
    shared = [event for event, count in uses.most_common(_SHARED_EVENTS) if count > 1]
    if not shared or _expand(events, [], dict.fromkeys(shared, FALSE)).size * _SHRINKAGE > events.size:
        return events
    return min(events, _expand(events, shared, {}), key=lambda candidate: candidate.size)


def _expand(events: Events, shared: list[int], values: dict[int, int]) -> Events:
    """Shannon's expansion by the shared events. Only one case holds at a time, so each may have events of its own."""
    builder = Builder()

    def copy(part: Events, given: dict[int, int]) -> int:
        own = builder.add_events(part)
        return transplant(part.logic, [part.top], lambda i, _: given.get(i, own[i]), builder.logic.rebuild)[0]

    if shared:
        cases = [copy(_expand(events, shared[1:], values | {shared[0]: value}), {}) for value in (FALSE, TRUE)]
        return solve_small_modules(builder.finish(builder.logic.mux(builder.event(events.chances[shared[0]]), *cases)))
    return solve_small_modules(builder.finish(copy(events, values)))


def solve_small_modules(events: Events) -> Events:
    """Events with the same probability of failure. The last gate always stays, to be sampled."""
    if not events.size:
        return events
    logic = Logic()
    top = expose_modules(events.logic, events.top, logic)
    visits = Visits(logic, top)
    small: set[int] = set()
    groups: dict[Node, list[list[int]]] = {}  # for each gate that stays, the inputs that become one event
    for index in logic.cone([top]):
        node = logic.nodes[index]
        private = [x for x in node.inputs if node.kind == Kind.AND and x >> 1 in small and visits.is_private(x >> 1)]
        is_product = len(private) == len(node.inputs)
        if index != top >> 1 and visits.is_module(index) and (is_product or _is_small(logic, index, small)):
            small.add(index)
        elif len(private) > 2:
            groups[node] = [private[::2], private[1::2]] if is_product else [private]
    kept = [logic.nodes[index] for index in logic.cone([top]) if index not in small]
    grouped = {x for parts in groups.values() for part in parts for x in part}
    blocks = {x & ~1 for node in kept for x in node.inputs if x >> 1 in small and x not in grouped}
    blocks |= {logic.all_of(part) for parts in groups.values() for part in parts}
    literals = sorted(x for x in blocks if logic.nodes[x >> 1].inputs)
    if not literals:
        return events
    true, false = Solver(logic, literals, NEVER).probabilities(list(events.chances[:, None]))
    builder = Builder()
    own = builder.add_events(events)
    solved = {
        literal: builder.event(chance)
        for literal, chance in zip(literals, zip(true[0].tolist(), false[0].tolist(), strict=True), strict=True)
        if min(chance) > _SMALLEST
    }
    replaced = {logic.nodes[literal >> 1]: event ^ (literal & 1) for literal, event in solved.items()}

    def gate(node: Node, inputs: list[int]) -> int:
        if node in replaced:
            return replaced[node]
        copies = dict(zip(node.inputs, inputs, strict=True))
        for part in groups.get(node, ()):
            if (product := logic.all_of(part)) in solved:
                copies.update(dict.fromkeys(part, solved[product]))
        return builder.logic.rebuild(node, [copies[x] for x in node.inputs])

    return builder.finish(transplant(logic, [top], lambda event, _: own[event], gate)[0])


def _is_small(logic: Logic, module: int, small: set[int]) -> bool:
    """Whether the module has few gates and inputs. A small module inside it counts as one input."""
    seen, gates = {module}, [module]
    for index in gates:  # the list grows as the walk goes on
        fresh = {x >> 1 for x in logic.nodes[index].inputs} - seen
        seen |= fresh
        gates += fresh - small
        if len(gates) > _MODULE_GATES or len(seen) - len(gates) > _MODULE_INPUTS:
            return False
    return True
