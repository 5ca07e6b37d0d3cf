"""Warnings about models that are valid, but probably not what was meant."""

from collections.abc import Iterator
from typing import Any

from stochastic.core import ordering
from stochastic.core.errors import warn
from stochastic.core.gates.order import Series
from stochastic.core.gates.sums import Voter
from stochastic.core.values.document import Document, KeyPath
from stochastic.core.values.words import listed
from stochastic.reliability.model import performance
from stochastic.reliability.model.dynamics import influences
from stochastic.reliability.model.system import Component, Model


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

    never_read = [component for component in unread if delivered.isdisjoint(component.copies)]
    left_by_level = [component for component in unread if not delivered.isdisjoint(component.copies)]
    by_level = "a level counts states, so give a `demand`, or add a voter with `reads: performance`"
    return (
        _unread(never_read, _why_never_read(model, never_read[0])) if never_read else (),
        _unread(left_by_level, by_level) if left_by_level else (),
    )


def _unread(components: list[Component], reason: str) -> tuple[str]:
    names = listed([component.name for component in components])
    return (f"{components[0].where}: nothing reads the `values` of {names}; {reason}",)


def _why_never_read(model: Model, component: Component) -> str:
    """Follows a component's performance up to the first gate that doesn't pass it on."""
    carriers, carrying = performance.carriers(model.gates), set(component.copies)
    for gate in model.gates:
        if carrying.isdisjoint(gate.inputs):
            continue
        if gate.name in carriers:
            carrying.add(gate.name)
        elif isinstance(gate, Voter):
            return "a plain voter sees only states behind a gate or a subsystem, so give it `reads: performance`"
        else:
            return (
                f"the `{gate.type}` gate '{gate.name}' passes on no performance, only its own state. Drop the "
                "`values`, or use a gate that passes them on, such as `sum`"
            )
    return "they don't lead to the system, so connect them or drop them"


def warn_of_blank_values(document: Document) -> None:
    """A key without a value counts as left out. Unlike `null`, a blank may be a value that was forgotten."""
    blanks = list(_blank_keys(document.data, ()))
    if not blanks:
        return
    first, *others = blanks
    likewise = f". Also blank: {listed(['.'.join(map(str, path)) for path in others])}" if others else ""
    warn(
        f"{document.where(*first)}: `{first[-1]}` is blank, so it counts as left out; give it a value, or write "
        f"null{likewise}"
    )


def _blank_keys(value: dict[Any, Any] | list[Any], path: KeyPath) -> Iterator[KeyPath]:
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        if isinstance(item, dict | list):
            yield from _blank_keys(item, (*path, key))
        elif isinstance(item, str) and not item and isinstance(value, dict):
            yield (*path, key)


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
