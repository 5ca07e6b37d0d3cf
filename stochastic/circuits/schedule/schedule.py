"""Gives a graph's schedule, and keeps it for later runs of the same structure.

Building a schedule takes longer than most runs. But probabilities, seeds and the starts of registers are only data to
it, so a second run, the next row of a study and a sweep over values can all share one. The user's function is traced
anew each time, and the kept schedule is found by the graph that comes out. So a function that has changed, or an
array that it closes over, can never be served from what was kept.

Whole-number constants are the one kind of value that is built in: they fold into the gates, which makes a long run
quicker. Where a short run comes back with other constants, those become data too.
"""

from collections import OrderedDict
from collections.abc import Collection, Hashable, Sequence
from dataclasses import is_dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from stochastic.circuits.draws.fixed import Constants
from stochastic.circuits.operations.spans import Span
from stochastic.circuits.schedule.scheduler import Scheduler
from stochastic.circuits.schedule.steps import Schedule
from stochastic.circuits.tracing.graph import Node, at_line, nodes_behind
from stochastic.core.locks import ForkSafeLock

_MOST_KEPT = 32  # This many schedules are kept.
_MOST_KEPT_BYTES = 2**27  # They may take this much together, with what the back ends have made of them.
_SHORT_RUN = 2**31  # With fewer bits than this in all its nodes and positions, a run takes less time than a build.


class _Built(NamedTuple):
    """A schedule without values, and what it takes for granted about the graph's constants, by their numbers."""

    schedule: Schedule
    ranges: dict[int, tuple[int, int]]  # This has the range of every constant that is not in `as_data`.
    folded: dict[int, np.ndarray]  # This has the values of the constants that are built into the gates.
    as_data: frozenset[int]  # These constants are read like sources, so their values may change.

    def changed(self, nodes: Sequence[Node]) -> set[int]:
        """Gives the numbers of the constants that are not as this schedule takes them to be."""
        changed = {number for number, ends in self.ranges.items() if _ends(nodes[number]) != ends}
        return changed | {n for n, values in self.folded.items() if not np.array_equal(nodes[n].setting, values)}


_kept: OrderedDict[Hashable, _Built] = OrderedDict()  # by structure, with the one that was used last at the end
_keeping = ForkSafeLock()


def scheduled(outputs: Sequence[Node], length: int, repeats: int = 1) -> Schedule:
    """Gives the schedule of the graph behind these nodes, with this graph's values."""
    nodes = nodes_behind(outputs)
    structure = _structure(nodes, outputs, length)
    is_short = sum(node.bits for node in nodes) * length * repeats < _SHORT_RUN
    with _keeping:
        built = _kept.get(structure)
        if built:
            _kept.move_to_end(structure)
    changed = built.changed(nodes) if built else set()
    # A long run repays a new build with all constants folded. A short one makes data of those that have changed.
    if built is None or changed or (built.as_data and not is_short):
        as_data = changed | built.as_data if built and is_short else set()
        with at_line():
            built = _build(nodes, outputs, length, as_data)
        _keep(structure, built)
    return replace(built.schedule, values=[_value(node, length) for node in nodes])


def forget_schedules() -> None:
    with _keeping:
        _kept.clear()


def _ends(node: Node) -> tuple[int, int]:
    return node.span.bottom, node.span.top


def _value(node: Node, length: int) -> Any:
    """Gives a node's entry in `Schedule.values`."""
    if node.name == "constant":
        return Constants(length, node.setting, node.span.weights)
    if node.name == "register" and node.setting.min() == node.setting.max():
        return np.array(node.setting.flat[0])  # A start that all elements share is far quicker to lay out.
    return node.setting if node.name in ("source", "register") else None


def _structure(nodes: Sequence[Node], outputs: Sequence[Node], length: int) -> Hashable:
    """Describes all that a schedule depends on, but for the values of the constants."""
    numbers = {node: number for number, node in enumerate(nodes)}
    loops: dict[object, int] = {None: 0}
    described = []
    for node in nodes:
        operands = tuple(numbers[x] for x in node.operands)
        loop = loops.setdefault(node.feedback, len(loops))
        extent = node.span.weights if node.name == "constant" else _ends(node)
        described.append((node.name, node.shape, extent, operands, loop, _built_in_setting(node, length)))
    return tuple(described), tuple(numbers[node] for node in outputs)


def _built_in_setting(node: Node, length: int) -> Hashable:
    """Gives the part of a node's setting that shapes the schedule."""
    setting = node.setting
    if node.name in ("constant", "register"):
        return None
    if node.name == "source":
        return setting.planes, setting.weights
    if node.name == "wiring":
        table, strides = setting.pattern
        return table.shape, table.tobytes(), strides
    if node.name == "delay":
        return setting, setting < length  # A delay past the end is left out.
    return setting


def _build(nodes: Sequence[Node], outputs: Sequence[Node], length: int, as_data: Collection[int]) -> _Built:
    # A model's gate has as many states as its inputs' ranges allow, so a wider range would make it another gate.
    fixed = {x for node in nodes if node.name == "gate" for x in node.inputs if not x.span.is_bit}
    as_data = frozenset(number for number in as_data if nodes[number] not in fixed)
    if as_data:
        twins = _with_sources(nodes, as_data, length)
        nodes, outputs = list(twins.values()), [twins[node] for node in outputs]
    numbers = {node: number for number, node in enumerate(nodes)}
    scheduler = Scheduler(outputs, length, numbers)
    ranges = {numbers[node]: _ends(node) for node in nodes if node.name == "constant"}
    return _Built(scheduler.schedule, ranges, {numbers[x]: x.setting for x in scheduler.folded}, as_data)


def _with_sources(nodes: Sequence[Node], constants: Collection[int], length: int) -> dict[Node, Node]:
    """Copies a graph. Each of these constants becomes a source, whose range is all that its digits can hold."""
    twins: dict[Node, Node] = {}
    for number, node in enumerate(nodes):
        if number in constants:
            weights = node.span.weights
            span = Span(sum(w for w in weights if w < 0), sum(w for w in weights if w > 0))
            twins[node] = replace(node, name="source", span=span, setting=_value(node, length))
        else:
            twins[node] = replace(node, inputs=tuple(twins[x] for x in node.inputs))
    for node, twin in twins.items():
        twin.following = node.following and twins[node.following]
    return twins


def _keep(structure: Hashable, built: _Built) -> None:
    """Keeps a new schedule, and drops those that were used longest ago until the rest are within the limits."""
    with _keeping:
        _kept[structure] = built
        total = 0
        for count, key in enumerate(list(reversed(_kept)), 1):
            total += _bytes_in((key, _kept[key]))
            if count > _MOST_KEPT or total > _MOST_KEPT_BYTES:
                del _kept[key]


def _bytes_in(thing: Any) -> int:
    """Adds up the arrays and strings of bytes in nested tuples, lists, dicts and dataclasses."""
    if isinstance(thing, int | str | None):
        return 0
    if isinstance(thing, tuple | list):
        return sum(map(_bytes_in, thing))
    if isinstance(thing, dict):
        return _bytes_in(list(thing.values()))
    if is_dataclass(thing):
        return _bytes_in(vars(thing))
    return len(thing) if isinstance(thing, bytes) else getattr(thing, "nbytes", 0)
