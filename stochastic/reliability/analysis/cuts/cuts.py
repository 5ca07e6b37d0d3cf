"""Which failures, together, bring the system down? Its minimal cut sets, counted and ranked.

The sets come from the solver as one diagram (solving/minimal.py), and only those that are asked for are listed.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from stochastic.core.errors import warn
from stochastic.core.files.text import FilePath
from stochastic.core.limits import MAX_COMPONENTS, MAX_LISTED_CUTS
from stochastic.core.progress import report_progress
from stochastic.core.results.arguments import with_shared_arguments
from stochastic.core.solver.deadline import Deadline
from stochastic.core.times_and_lengths import one_time
from stochastic.core.values.options import real_number, whole_number
from stochastic.reliability.analysis import what_if
from stochastic.reliability.analysis.about import about
from stochastic.reliability.analysis.cuts.losses import (
    event_names,
    is_coherent,
    loss_probabilities,
    minimal_losses,
    require_static,
)
from stochastic.reliability.analysis.cuts.result import CutSet, CutsResult
from stochastic.reliability.analysis.method import solving
from stochastic.reliability.analysis.notes import model_notes
from stochastic.reliability.analysis.route import is_static
from stochastic.reliability.formats.load import ModelSource, Settings, load_for
from stochastic.reliability.laws.basic import Fixed
from stochastic.reliability.laws.strikes import Strikes
from stochastic.reliability.model import causes
from stochastic.reliability.model.system import CommonCause, Model
from stochastic.reliability.model.wiring import Wiring
from stochastic.reliability.solving.minimal import Outcomes

_CANDIDATES = 10_000  # cut sets that are ranked again by their joint probability
_SPARE_CANDIDATES = 100  # the same beyond those listed, under a recurring cause: each set takes a solution of its own


@with_shared_arguments
def cuts(
    model: ModelSource,
    *more: FilePath,
    limit: int | str = 20,
    max_order: int | str | None = None,
    time: float | str | None = None,
    level: int | None = None,
    demand: float | str | None = None,
    set: Settings | None = None,
    top: str | None = None,
    phase: str | None = None,
    max_seconds: float = 60,
) -> CutsResult:
    """Counts the minimal cut sets by order, and lists the most probable by name.

    A cut set is a set of components and common causes whose failure fails the system while all others work. It is
    minimal if no part of it does so. Its order is the number of its events.

    Args:
        limit: How many cut sets to list. The counts don't depend on it. Default: 20.
        max_order: Count and list only the cut sets of at most this many events. Default: all.

    Returns:
        The `count`, the `count_by_order` from order 1, and the `cut_sets`, each with its `events` and `probability`.

    Raises:
        InputError: The model depends on the order of failures, so sets don't describe it.
        LimitError: The work needs more than `max_seconds`, or more than the solver's memory limit.

    Examples:
        >>> import stochastic as sc
        >>> line = {"components": {"pump": {"q": 0.5, "count": 2}, "valve": {"q": 0.125}},
        ...         "gates": {"pumps": {"type": "parallel", "inputs": ["pump"]},
        ...                   "flow": {"type": "series", "inputs": ["pumps", "valve"]}}}
        >>> [(cut.events, cut.probability) for cut in sc.cuts(line).cut_sets]
        [(('pump.1', 'pump.2'), 0.25), (('valve',), 0.125)]
    """
    limit = whole_number("limit", limit, 0, MAX_LISTED_CUTS)
    max_order = None if max_order is None else whole_number("max order", max_order, 1, MAX_COMPONENTS)
    seconds = real_number("max seconds", max_seconds, 0)
    times = one_time(time, "ask for each time in turn")
    loaded = load_for(
        model, more, top=top, set=set, phase=phase, time=time, level=level, demand=demand, needs_values=False
    )
    loaded.refuse_ignored_substitution()
    require_static(loaded)
    moment, level = loaded.mission_times(times)[0], loaded.working_level(level)
    per_source = None if loaded.missing_value else loss_probabilities(_untied(loaded, moment), moment)
    if per_source is None:
        warn(f"{loaded.missing_value}. Until then the cut sets have no probabilities, and the smallest come first")
    deadline = Deadline(seconds)
    with solving(loaded, deadline, "ask for a part of the system with --top"):
        sets = minimal_losses(loaded, level, deadline)
        report_progress("counting the cut sets")
        by_order = sets.family.count_by_order()
        if max_order is not None and max_order + 1 < len(by_order):
            sets.limit_order(max_order)
            by_order = sets.family.count_by_order()
        report_progress("ranking the cut sets")
        candidates = sets.listed(_candidates(loaded, limit), per_source)
        listed = sorted(_named(loaded, candidates, _Chance(loaded, moment, level, deadline)), key=_rank)[:limit]
        unreliability = None
        if not is_static(loaded):
            unreliability = what_if.unreliability(loaded, moment, level, deadline)
        elif per_source is not None and not loaded.copulas:
            unreliability = sets.solver.probabilities(per_source, deadline)[0].item()
    shown = dict.fromkeys(chain.from_iterable(cut.events for cut in listed))
    return CutsResult(
        count=sum(by_order),
        count_by_order=tuple(by_order[1:]),
        cut_sets=tuple(listed),
        coherent=is_coherent(loaded),
        unreliability=unreliability,
        max_order=max_order,
        time=None if time is None and loaded.time is None else moment,
        level=level,
        labels={name: loaded.labels[name] for name in shown if name in loaded.labels} or None,
        notes=(*_notes(loaded, by_order, limit, max_order), *model_notes(loaded)),
        **about(loaded),
    )


def _untied(model: Model, time: float) -> Model:
    """Each cause that ties its members becomes an event, as likely as its slowest member is to be still down."""
    tying = causes.sorted_out(model)[1]

    def event(cause: CommonCause) -> CommonCause:
        laws = {what_if.sound(model.laws[member]) for member in cause.members}
        alone = (Strikes((law,), ((causes.strike_rate(cause), frozenset([0])),)) for law in laws)
        chance = max(float(law.states_at(np.array([time]))[0, 0]) for law in alone)
        return replace(cause, law=Fixed((chance, 1 - chance)), recurs=False)

    events = tuple(event(tying[cause.name]) if cause.name in tying else cause for cause in model.common_causes)
    return replace(model, common_causes=events) if tying else model


def _candidates(model: Model, limit: int) -> int:
    """The diagram ranks by products. Tied components have no product, so more sets are taken and ranked again."""
    if limit and not is_static(model):
        return limit + _SPARE_CANDIDATES
    return max(limit, _CANDIDATES) if limit and model.copulas else limit


def _rank(cut: CutSet) -> tuple[float, int]:
    """Rounding lets equal probabilities tie, whatever the order of their factors."""
    return -float(f"{cut.probability or 0:.11g}"), len(cut.events)


def _named(model: Model, losses: Iterable[Outcomes], chance: "_Chance") -> Iterator[CutSet]:
    names = event_names(model)
    tops = [law.top for law in model.laws.values()] + [1] * len(model.common_causes)
    multi_state = max(tops, default=1) > 1
    for lost in sorted(losses, key=lambda lost: list(lost.items())):
        states = {names[source]: tops[source] - steps for source, steps in lost.items()}
        of_components = {name: state for name, state in states.items() if name in model.laws}
        yield CutSet(
            events=tuple(states),
            probability=None if model.missing_value else chance.of(states),
            states=of_components if multi_state else None,
            _causes=tuple(name for name in states if name not in of_components),
        )


class _Chance:
    """The probability that components and common causes are at or below given states."""

    def __init__(self, model: Model, time: float, level: int, deadline: Deadline) -> None:
        wiring, self._model, self._recurring = Wiring(_untied(model, time)), model, causes.sorted_out(model)[1].keys()
        self._unreliability = partial(what_if.unreliability, time=time, level=level, deadline=deadline)
        self._sources, self._per_source = wiring.sources, wiring.probabilities([time])
        self._source_of = {name: i for i, name in enumerate(wiring.names)} | wiring.source_of
        self._known: dict[tuple, float] = {}

    def of(self, states: dict[str, int]) -> float:
        sources = dict.fromkeys(self._source_of[name] for name in states if name not in self._recurring)
        chance = math.prod((self._of_source(index, states) for index in sources), start=1.0)
        if strikes := self._recurring & states.keys():
            held = {name: states.get(name) for name in event_names(self._model) if name not in strikes}
            chance *= self._unreliability(what_if.with_states(self._model, held))
        return chance

    def _of_source(self, index: int, states: dict[str, int]) -> float:
        source = self._sources[index]
        highest = tuple(states.get(name) for name in source.members or (source.name,))
        if (index, highest) not in self._known:
            joint = self._per_source[index].reshape([law.top + 1 for law in source.laws])
            corner = tuple(slice(None if state is None else state + 1) for state in highest)
            self._known[index, highest] = float(joint[corner].sum())
        return self._known[index, highest]


def _notes(model: Model, by_order: list[int], limit: int, max_order: int | None) -> Iterator[str]:
    if not is_coherent(model):
        yield (
            "The model is not coherent: it has negations or substitutions, so a failure can also help. Each set shown "
            "fails the system while every other event is absent, and no part of it does. More failures may undo that. "
            "Negated events are not shown and don't enter a set's probability, so these are not prime implicants."
        )
    if by_order[:1] == [1]:
        yield "The system is failed before any event occurs, so its one minimal cut set is empty."
    if not by_order and max_order is None:
        yield "No set of events fails the system."
    if not is_static(model):
        yield (
            "A strike of a recurring common cause takes no time. A set with such a cause has the probability that the "
            "system is still down from it, if the set's other events have occurred and nothing else fails."
        )
    if (model.copulas or not is_static(model)) and limit and sum(by_order) > _candidates(model, limit):
        yield (
            f"The probabilities include the ties between components, but only the "
            f"{_candidates(model, limit):,} cut sets that would be the most probable without those were ranked."
        )
