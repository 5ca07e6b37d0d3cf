"""Warnings about models that are valid, but probably not what was meant."""

from stochastic.core import ordering
from stochastic.core.errors import warn
from stochastic.core.gates.order import Series
from stochastic.core.gates.sums import Voter
from stochastic.core.values.words import listed
from stochastic.reliability.model import performance
from stochastic.reliability.model.dynamics import influences
from stochastic.reliability.model.system import Model


def warn_of_repeated_inputs(model: Model) -> None:
    suspects = (gate for gate in model.as_written.gates if len(set(gate.inputs)) < len(gate.inputs))
    gates = [gate for gate in suspects if gate.repeated_inputs()]
    if not gates:
        return
    gate, repeated = gates[0], gates[0].repeated_inputs()[0]
    remedy = "For independent copies, give a component or a subsystem a `count`"
    if model.is_fault_tree:
        remedy = "For independent events, define each under its own name"
    others = f". Names also repeat in {listed([other.name for other in gates[1:]], 3)}" if gates[1:] else ""
    warn(
        f"{gate.where}: gate '{gate.name}' names '{repeated}' {gate.inputs.count(repeated)} times. "
        f"Each is the same '{repeated}', so they fail together. {remedy}{others}"
    )


def unread_values(model: Model) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The warning about `values` that nothing can read, and the one about those that only a demand would."""
    valued = [component for component in model.components if component.values]
    if not valued:
        return (), ()
    carriers, voters = performance.carriers(model.gates), [gate for gate in model.gates if isinstance(gate, Voter)]
    read = ordering.reach(carriers, [name for gate in voters if gate.reads == "performance" for name in gate.inputs])
    read.update(name for gate in voters for name in gate.inputs)
    delivered = ordering.reach(carriers, [model.system])
    unread = [component for component in valued if read.isdisjoint(component.copies)]

    def warning(is_delivered: bool, remedy: str) -> tuple[str, ...]:
        found = [component for component in unread if delivered.isdisjoint(component.copies) != is_delivered]
        names = listed([component.name for component in found]) if found else ""
        return (f"{found[0].where}: nothing reads the `values` of {names}; {remedy}",) if found else ()

    return (
        warning(False, "a plain voter sees only states behind a gate or a subsystem, so give it `reads: performance`"),
        warning(True, "a level counts states, so give a `demand`, or add a voter with `reads: performance`"),
    )


def warn_of_choices_in_series(model: Model) -> None:
    chosen = {copy: part.choice.component for part in model.components if part.choice for copy in part.copies}
    for gate in (gate for gate in model.gates if isinstance(gate, Series)) if chosen else ():
        if names := list(dict.fromkeys(chosen[name] for name in gate.inputs if name in chosen)):
            warn(
                f"{gate.where}: the series gate '{gate.name}' takes {listed(names, 3)} directly, so it needs every "
                "copy of their `choices`; for redundancy, put a `parallel` gate between"
            )
            return


def warn_of_idle_parts(model: Model) -> None:
    used = influences(model)
    idle: list[tuple[str, str]] = []
    for component in model.components:
        unused = [copy for copy in component.copies if copy not in used]
        whole = len(unused) == (component.count or 1)
        idle += [(called, component.where) for called in ([component.name] if whole else unused)]
    kind = "component" if idle else "gate"
    idle = idle or [(gate.name, gate.where) for gate in model.gates if gate.name not in used]
    if idle:
        names = listed([called for called, _ in idle])
        subject = f"{kind} {names} feeds" if len(idle) == 1 else f"{kind}s {names} feed"
        warn(f"{idle[0][1]}: {subject} nothing that leads to system '{model.system}'")
