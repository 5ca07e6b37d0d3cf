"""What becomes of a common cause whose members are repaired or tested.

A cause with a `repair` or a `test_interval` of its own is an event like any other. One at a constant rate with neither
recurs: each strike fails all its members, and each of them is then mended in its own way. Any other is never mended.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

from stochastic.core import ordering
from stochastic.core.values.words import listed
from stochastic.reliability.laws.basic import Law, Life
from stochastic.reliability.laws.distributions import Exponential, erlang_phases
from stochastic.reliability.laws.repair import Mended, Repaired, Tested
from stochastic.reliability.laws.strikes import Strikes
from stochastic.reliability.model import dynamics
from stochastic.reliability.model.system import CommonCause, Model


def with_recurring_causes(model: Model) -> Model:
    """Marks the causes that recur. Open-PSA's groups have the values that their own expressions give."""
    recur = {cause.name for cause, obstacle in _undecided(model) if not obstacle}
    if not recur:
        return model
    causes = tuple(replace(cause, recurs=cause.name in recur) for cause in model.common_causes)
    return replace(model, common_causes=causes)


def notes_on_causes(model: Model) -> list[str]:
    """Says which rule was taken for each cause that left it open."""
    by_obstacle = defaultdict(list)
    for cause, obstacle in _undecided(model):
        by_obstacle[obstacle].append(cause.name)
    return [
        f"{_subject(names)} is never mended, though its members are, since {obstacle}. "
        "`repair: never` asks for that; a `life` with a `repair` or a `test_interval` has it mended as one event."
        if obstacle
        else f"{_subject(names)} strikes again and again, and each member is then mended in its own way. "
        "To have it mended as one event, give it a `repair` or a `test_interval`."
        for obstacle, names in by_obstacle.items()
    ]


def _subject(names: list[str]) -> str:
    return f"{'Each of the common causes' if names[1:] else 'The common cause'} {listed(names, 3)}"


def _undecided(model: Model) -> Iterator[tuple[CommonCause, str]]:
    """Each cause that has mended members and no word on its own mending, and what keeps it from recurring."""
    if model.is_fault_tree or not model.common_causes or not model.has_repair:
        return
    used = dynamics.influences(model)
    paired = {copy for copula in model.copulas for pair in copula.pairs for copy in pair}
    ordered = under_dynamic_parts(model)
    ageing = [model.laws[name] for name in ordered & model.laws.keys()]
    for cause in model.common_causes:
        laws = [model.laws[member] for member in cause.members if member in used]
        if cause.never_mended or isinstance(cause.law, Mended) or not any(isinstance(law, Mended) for law in laws):
            continue
        if not strike_rate(cause):
            yield cause, "it has no constant rate"
        elif not paired.isdisjoint(cause.members) and not _test_interval(laws):
            yield cause, "a copula ties a member's state at one time only"
        elif not ordered.isdisjoint(cause.members) and any(map(_has_no_chain, laws + ageing)):
            yield cause, "a member is under a dynamic gate, and no Markov chain can hold the laws there"
        else:
            yield cause, ""


def under_dynamic_parts(model: Model, more: Iterable[str] = ()) -> set[str]:
    """The names whose order of failures matters, and those that feed `more`."""
    orders = {gate.name for gate in model.gates if gate.dynamic} - {x.name for x in dynamics.mended_standbys(model)}
    return ordering.reach(dynamics.causes(model), orders.union(more, *(each.members for each in model.restrictions)))


def _has_no_chain(law: Law) -> bool:
    if isinstance(law, Life):
        return not erlang_phases(law.distribution)[0]
    return isinstance(law, Tested) or (isinstance(law, Repaired) and not isinstance(law.repair, Exponential))


def strike_rate(cause: CommonCause) -> float:
    """0 unless its life has a constant rate."""
    phases, rate = erlang_phases(cause.law.distribution) if isinstance(cause.law, Life) else (0, 0.0)
    return rate if phases == 1 else 0.0


def _test_interval(laws: Iterable[Law]) -> float:
    """The interval at which one test mends all these at once and leaves them no memory, or 0 if there is none."""
    intervals = {law.interval if isinstance(law, Tested) and not law.memory else 0.0 for law in laws}
    return intervals.pop() if len(intervals) == 1 else 0.0


def sorted_out(model: Model) -> tuple[dict[str, Law], dict[str, CommonCause]]:
    """The recurring causes by name, in two kinds.

    One whose members share their tests has struck since the last test or not, so it is an independent event; the first
    result has its law. The second has the others, without the members that can't affect the system.
    """
    tested: dict[str, Law] = {}
    others: dict[str, CommonCause] = {}
    recurring = [cause for cause in model.common_causes if cause.recurs]
    used = dynamics.influences(model) if recurring else set()
    for cause in recurring:
        members = tuple(member for member in cause.members if member in used)
        laws = {model.laws[member] for member in members}
        if interval := _test_interval(laws):
            tested[cause.name] = Tested(Exponential(strike_rate(cause)), interval, subject=cause.where)
        elif any(isinstance(law, Mended) for law in laws):
            others[cause.name] = replace(cause, members=members)
    return tested, others


def groups(model: Model, causes: Iterable[CommonCause]) -> Iterator[tuple[tuple[str, ...], Strikes]]:
    """The copies that these recurring causes tie together, in file order, each group with its joint law."""
    rates: dict[frozenset[str], float] = defaultdict(float)
    links: dict[str, list[str]] = defaultdict(list)
    for cause in causes:
        rates[frozenset(cause.members)] += strike_rate(cause)
        links[cause.members[0]] += cause.members
    number_of = ordering.groups(links)
    members, hits = defaultdict(list), defaultdict(list)
    for copy in filter(number_of.__contains__, model.laws):
        members[number_of[copy]].append(copy)
    for struck, rate in rates.items():
        number = number_of[min(struck)]
        hits[number].append((rate, frozenset(i for i, copy in enumerate(members[number]) if copy in struck)))
    for number, group in members.items():
        yield tuple(group), Strikes(tuple(model.laws[copy] for copy in group), tuple(hits[number]))
