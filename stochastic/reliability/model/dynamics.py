"""The structure of a dynamic model: what is allowed in it, which parts sleep, and which parts can affect the system.

Every format's model passes `check_dynamics`. The sampler of failure times and the Markov chains both take spare
modules from `wakers`, so they can't differ on them. The meaning is that of Junges, Guck, Katoen and Stoelinga,
"Uncovering dynamic fault trees" (DSN 2016), as the Storm model checker has it.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise

from stochastic.core import ordering
from stochastic.core.errors import InputError, warn
from stochastic.core.gates.base import repeated
from stochastic.core.gates.dynamic import Standby
from stochastic.core.values.words import listed
from stochastic.reliability.laws.basic import USE_HISTORIES as USE_HISTORIES
from stochastic.reliability.laws.basic import Fixed
from stochastic.reliability.laws.repair import Mended
from stochastic.reliability.model.system import Model

_NO_MEANING = "Repair has no agreed meaning under priority gates, dependencies, shared spares or a switch that can fail"


def check_dynamics(model: Model, warnings: bool) -> None:
    """Raises InputError for a dynamic construct that has no meaning here. Cycles through triggers are allowed."""
    if not model.is_dynamic:
        return
    for gate in model.gates:
        if isinstance(gate, Standby) and (twice := repeated(gate.inputs)):
            raise gate.error(f"lists '{twice[0]}' twice, but a unit can't be its own spare; remove one")
    for where, what, names in _ordered_parts(model):
        for name in names:
            if model.tops[name] > 1:
                raise InputError(
                    f"{where}: {what} takes two-state inputs only, but '{name}' has {model.tops[name] + 1} states; "
                    "use a two-state component, or an `mvel` gate over it"
                )
    _check_failures_last(model)
    _check_restrictions(model)
    if warnings:
        _warn_of_woken_spares(model)


def _ordered_parts(model: Model, standbys: bool = True) -> Iterator[tuple[str, str, tuple[str, ...]]]:
    """The place, the description and the inputs of each construct that looks at the order of failures."""
    for gate in model.gates:
        if gate.dynamic and (standbys or not isinstance(gate, Standby)):
            yield gate.where, f"the dynamic gate '{gate.name}'", gate.inputs
    for dependency in model.dependencies:
        yield dependency.where, "the dependency", (dependency.trigger, *dependency.members)
    for restriction in model.restrictions:
        yield restriction.where, f"the `{restriction.type}` restriction", restriction.members


def comes_back(model: Model) -> dict[str, str]:
    """The copies and gates that repair can bring back after they have failed, each with the repaired part."""
    reasons: dict[str, str] = {}
    for cause in model.common_causes:
        if isinstance(cause.law, Mended):
            reasons |= dict.fromkeys(cause.members, f"the common cause '{cause.name}' ({cause.where})")
    for entry in model.components:
        if isinstance(entry.law, Mended):
            reasons |= {copy: f"'{copy}' ({entry.where})" for copy in entry.copies}
    return passed_up(model, reasons)


def passed_up(model: Model, reasons: dict[str, str]) -> dict[str, str]:
    """Gives each gate the reason of one of its inputs."""
    for gate in model.gates:
        if reason := next((reasons[name] for name in gate.inputs if name in reasons), None):
            reasons.setdefault(gate.name, reason)
    return reasons


def _check_failures_last(model: Model) -> None:
    """An order of failures needs inputs that fail once and stay failed. Only a standby gate has rules for repair."""
    undoing = [gate for gate in model.gates if not gate.monotone and not gate.dynamic]
    reasons = passed_up(model, {gate.name: f"the `{gate.type}` gate '{gate.name}'" for gate in undoing})
    for where, what, names in _ordered_parts(model):
        for name in filter(reasons.__contains__, names):
            raise InputError(
                f"{where}: {what} depends on {reasons[name]}, which can work again after it has failed. Logic that "
                "undoes a failure is not supported there; use static gates over that part"
            )
    reasons = comes_back(model)
    for where, what, names in _ordered_parts(model, standbys=False):
        for name in filter(reasons.__contains__, names):
            raise InputError(
                f"{where}: {what} depends on {reasons[name]}, which is repaired. {_NO_MEANING}; use static gates or "
                "a `standby` over that part, or drop its repair"
            )
    for gate in (gates := mended_standbys(model)):
        if gate.switch_failure:
            raise gate.error(
                f"has a switch that can fail, and repaired units. {_NO_MEANING}; drop `switch` or the repair"
            )
    if obstacle := entanglement(model, gates):
        raise InputError(f"{obstacle}. {_NO_MEANING}; keep the two apart, or drop the repair")


def mended_standbys(model: Model) -> list[Standby]:
    """The standby gates with repair below them, and those that are nested with these or share their spares."""
    standbys = [gate for gate in model.gates if isinstance(gate, Standby)]
    if not standbys or not model.has_repair:
        return []
    mended = comes_back(model)
    tied = ordering.reach(causes(model, crews=False), [gate.name for gate in standbys if gate.name in mended])
    return [gate for gate in standbys if gate.name in tied]


def chain_only(model: Model) -> str:
    """The place and the name of a crew or a standby gate with repair, if any. No failure times follow those."""
    crews = (f"{crew.where}: crew '{crew.name}'" for crew in model.crews)
    gates = (f"{gate.where}: the standby gate '{gate.name}', with its repair," for gate in mended_standbys(model))
    return next(crews, "") or next(gates, "")


def require_independent_repair(model: Model, what: str) -> None:
    if part := chain_only(model):
        raise InputError(
            f"{part} makes components depend on one another, and {what} can't follow that; `availability --vary` "
            "shows what a change is worth"
        )


def entanglement(model: Model, gates: Sequence[Standby]) -> str:
    """Names a shared spare of these gates, or a part that they share with an order of failures, if there is one."""
    if not gates:
        return ""
    links, names = causes(model, crews=False), [gate.name for gate in gates]
    tied = ordering.reach(links, names)
    for unit, users in standbys_using(model).items():
        if users[1:] and unit in tied:
            where = next(gate.where for gate in model.gates if gate.name == users[1])
            return f"{where}: '{unit}' is a shared spare of {listed(users, 3)}, which have repair"
    below = passed_up(model, {name: name for name in tied})
    for where, what, inputs in _ordered_parts(model, standbys=False):
        for name in filter(below.__contains__, inputs):
            return f"{where}: {what} shares '{below[name]}' with the standby gate {listed(names, 3)}, which has repair"
    return ""


def _check_restrictions(model: Model) -> None:
    """Failures at the start all come in one step, so a restriction can't tell which of them to hold back."""
    at_start = {name for name, law in model.laws.items() if isinstance(law, Fixed) and law.states[0] > 0}
    feeds = model.feeds
    for restriction in model.restrictions:
        held_back = restriction.members[1:] if restriction.type == "seq" else restriction.members
        unordered = ordering.reach(feeds, filter(feeds.__contains__, held_back)) & at_start
        if restriction.type == "mutex" and len(at_start.intersection(held_back)) > 1:
            unordered = at_start.intersection(held_back)
        if unordered:
            raise InputError(
                f"{restriction.where}: the `{restriction.type}` restriction is over {listed(sorted(unordered))}, which "
                "may be failed from the start, and that is not supported; use rates in place of fixed probabilities"
            )


def _warn_of_woken_spares(model: Model) -> None:
    asleep, inputs = wakers(model), _static_inputs(model)
    spares = [(gate, name) for gate in model.gates if isinstance(gate, Standby) for name in gate.inputs[gate.k :]]
    awake = [(gate, name) for gate, name in spares if name not in asleep and name in inputs]
    slowed = {copy for entry in model.components if entry.dormancy < 1 for copy in entry.copies}
    used_anyway = ordering.reach(inputs, [model.system]) if awake else set()
    for gate, spare in awake:
        if surprised := sorted((ordering.reach(inputs, [spare]) & slowed) - used_anyway):
            warn(
                f"{gate.where}: the spare '{spare}' of gate '{gate.name}' shares a part with the rest of the system, "
                f"so all of it is active from the start, and the dormancy of {listed(surprised)} has no effect"
            )
            return


def _static_inputs(model: Model) -> dict[str, tuple[str, ...]]:
    """The links that join elements into one spare module: those of every gate but a standby."""
    return {gate.name: gate.inputs for gate in model.gates if not isinstance(gate, Standby)}


def wakers(model: Model) -> dict[str, tuple[str, ...]]:
    """For each copy or gate that may sleep, the inputs of standby gates that wake it.

    It wakes when the first of them is in use by a gate that is awake. Any other name is awake from the start.
    A spare module is a standby's input with all that is joined to it through other gates. One that is joined to the
    system's own module never sleeps. Where modules overlap, waking passes from each input downwards.
    """
    units = dict.fromkeys(name for gate in model.gates if isinstance(gate, Standby) for name in gate.inputs)
    inputs = _static_inputs(model)
    joined: dict[str, list[str]] = defaultdict(list)
    for gate, names in inputs.items():
        for name in names:
            joined[gate].append(name)
            joined[name].append(gate)
    always_awake = [model.system]
    if not model.is_fault_tree:  # in a model file, any static gate that uses a spare wakes it, even a trigger
        always_awake += [gate for gate in ordering.roots(inputs) if gate not in units]
    seen = ordering.reach(joined, always_awake)
    found: dict[str, tuple[str, ...]] = {}
    for unit in units:
        if unit not in seen:
            module = ordering.reach(joined, [unit])
            seen |= module
            found |= _wakers_in_module(module, sorted(module & units.keys()), inputs)
    return found


def may_wait(model: Model) -> set[str]:
    """The names that are asleep at the start. Under repair, a unit that starts at work may come to wait too."""
    asleep, mended = wakers(model), comes_back(model)
    standbys = [gate for gate in model.gates if isinstance(gate, Standby)]
    while True:
        at_work = {unit for gate in standbys if gate.name not in asleep for unit in gate.inputs[: gate.k]}
        at_work -= mended.keys()
        still = {name: units for name, units in asleep.items() if at_work.isdisjoint(units)}
        if len(still) == len(asleep):
            return set(asleep)
        asleep = still


def _wakers_in_module(module: set[str], units: list[str], inputs: ordering.Feeds) -> dict[str, tuple[str, ...]]:
    above: dict[str, list[str]] = {name: [] for name in sorted(module)}
    for unit in units:
        for name in ordering.reach(inputs, [unit]):
            above[name].append(unit)
    return {name: tuple(own or units) for name, own in above.items()}


def causes(model: Model, crews: bool = True) -> dict[str, list[str]]:
    """For each copy and gate, the names that have a direct say in when it fails."""
    found: dict[str, list[str]] = defaultdict(list)
    users = standbys_using(model)
    for gate in model.gates:
        found[gate.name] += gate.inputs
    for gates in users.values():
        _tie(found, gates)  # rivals for a spare
    for name, units in wakers(model).items():
        found[name] += [users[unit][0] for unit in units]
    for dependency in model.dependencies:
        for member in dependency.members:
            found[member].append(dependency.trigger)
    for restriction in model.restrictions:
        _tie(found, restriction.members)
    # A restriction on a gate holds back whichever failure would fail that gate.
    restricted_gates = [name for each in model.restrictions for name in each.members if name not in model.laws]
    for gate_name, below in [(name, ordering.reach(found, [name])) for name in restricted_gates]:
        for name in below:
            found[name].append(gate_name)
    if crews:
        add_crews(model, found)
    return found


def add_crews(model: Model, links: Mapping[str, list[str]]) -> None:
    """A crew's member waits for those that are listed before it, or under `order: arrival` for any other."""
    for crew in model.crews:
        for earlier, later in pairwise(crew.members):
            links[later].append(earlier)
            if crew.order == "arrival":
                links[earlier].append(later)


def _tie(links: Mapping[str, list[str]], names: Iterable[str]) -> None:
    """Makes each name reach all the others, through the first."""
    first, *others = names
    links[first].extend(others)
    for name in others:
        links[name].append(first)


def standbys_using(model: Model) -> dict[str, list[str]]:
    """For each input of a standby gate, the standby gates that list it."""
    users: dict[str, list[str]] = {}
    for gate in model.gates:
        if isinstance(gate, Standby):
            for name in gate.inputs:
                users.setdefault(name, []).append(gate.name)
    return users


def influences(model: Model) -> set[str]:
    """The copies and gates that can affect the system: through gates, triggers, shared spares or restrictions."""
    return ordering.reach(causes(model), [model.system])
