"""The entries that tie components together: copulas, common causes, crews and dependencies."""

from collections.abc import Iterator, Mapping
from functools import partial

from stochastic.core.errors import InputError
from stochastic.core.gates.base import spread_key
from stochastic.core.values import numbers
from stochastic.core.values.document import Fields, entry_path, name
from stochastic.core.values.words import keyword, shown
from stochastic.reliability.formats.law_entries import REPAIR_KEYS, read_law
from stochastic.reliability.formats.model_file.keys import CAUSE_KEYS, CAUSE_LAW_KEYS, CREW_KEYS, DEPENDENCY_KEYS
from stochastic.reliability.formats.model_file.names import Scope
from stochastic.reliability.formats.model_file.sections import listed_entries
from stochastic.reliability.laws.basic import Law
from stochastic.reliability.laws.repair import Repaired, Tested
from stochastic.reliability.model.system import ArrivalCrew, CommonCause, Copula, Crew, Dependency

_CREW_TYPES = {kind.order: kind for kind in (Crew, ArrivalCrew)}


def copulas(scope: Scope, tied: set[str]) -> Iterator[Copula]:
    """`tied` holds the copies that are in a copula already, and gains these."""
    for entry in listed_entries(scope.body, "copulas", "the copula", "{type: fgm, alpha: 0.5, between: [a, b]}"):
        from stochastic.reliability.model.copulas import PARAMETER, check_parameter

        kind = entry.choice("type", PARAMETER)
        entry.allow(("type", PARAMETER[kind], "between"))
        parameter = entry.need(PARAMETER[kind], numbers.number)
        try:
            check_parameter(kind, parameter)
        except InputError as error:
            raise InputError(f"{entry.where(PARAMETER[kind])}: {error}") from None
        pairs = _pairs(scope, entry)
        for copy in (copy for pair in pairs for copy in pair):
            if copy in tied:
                raise entry.error(f"ties '{copy}' a second time; a component is in at most one copula", "between")
            tied.add(copy)
        yield Copula(kind, parameter, pairs, entry.where())


def _pairs(scope: Scope, entry: Fields) -> tuple[tuple[str, str], ...]:
    _components(scope, entry, "between")
    sides = entry.each("between", name)
    if len(sides) != 2:
        raise entry.error(f"needs two names under `between`, not {len(sides)}", "between")
    first, second = map(scope.find, sides)
    if len(first) != len(second):
        raise entry.error(
            f"ties groups of unequal count: '{sides[0]}' has {len(first)} "
            f"and '{sides[1]}' has {len(second)}; make the counts equal",
            "between",
        )
    return tuple(zip(first, second, strict=True))


def common_causes(scope: Scope) -> Iterator[CommonCause]:
    example = "{name: flood, q: 0.001, members: [a, b]}"
    for number, entry in enumerate(listed_entries(scope.body, "common_causes", "the common cause", example), 1):
        entry.allow(CAUSE_KEYS)
        called = scope.table.define(scope.prefix + entry.get("name", name, f"common cause {number}"), entry.path)
        entry.label = f"common cause '{called}'"
        never = _is_never_mended(entry)
        law = read_law(entry, tuple(CAUSE_LAW_KEYS), () if never else REPAIR_KEYS)
        if members := _members(scope, entry):
            yield CommonCause(called, law, members, entry.where(), never_mended=never)


def _is_never_mended(entry: Fields) -> bool:
    if not entry.has("repair") or not isinstance(word := entry.values["repair"], str):
        return False
    if keyword(word) != "never":
        raise entry.error(f"needs a distribution or the word `never` under `repair`, not {shown(word)}", "repair")
    if entry.has("test_interval"):
        raise entry.error("has `repair: never`, so no test can mend it; drop one of the two keys", "test_interval")
    return True


def crews(scope: Scope, laws: Mapping[str, Law], served: dict[str, str]) -> Iterator[tuple[Crew, float]]:
    """Each crew, and what its fitters cost. `served` has the crew of each copy that has one, and gains these."""
    for number, entry in enumerate(listed_entries(scope.body, "crews", "the crew", "{size: 1, members: [a, b]}"), 1):
        entry.allow(CREW_KEYS)
        called = scope.table.define(scope.prefix + entry.get("name", name, f"crew {number}"), entry.path)
        entry.label = f"crew '{called}'"
        size, members = entry.get("size", partial(numbers.whole, least=1), 1), _members(scope, entry)
        for member in members:
            law = laws[member]
            if not isinstance(law, Repaired) and not (isinstance(law, Tested) and law.repair):
                raise entry.error(f"has '{member}', which has no `repair`; give it a `life` and a `repair`", "members")
            if served.setdefault(member, called) != called:
                raise entry.error(f"has '{member}', which is in crew '{served[member]}' too; keep it in one", "members")
        kind = _CREW_TYPES[entry.choice("order", _CREW_TYPES)] if entry.has("order") else Crew
        yield kind(called, size, members, entry.where()), size * entry.get("cost", numbers.non_negative, 0.0)


def dependencies(scope: Scope) -> Iterator[Dependency]:
    for entry in listed_entries(scope.body, "dependencies", "the dependency", "{trigger: mains, members: [a, b]}"):
        entry.allow(DEPENDENCY_KEYS)
        triggers = spread_key(entry, "trigger", scope)
        if len(triggers) != 1:
            raise entry.error(f"has {len(triggers)} triggers; name one, or join them with a gate", "trigger")
        probability = entry.get("probability", numbers.probability, (1.0, 0.0))[0]
        if members := _members(scope, entry):
            yield Dependency(triggers[0], members, probability, entry.where())


def _members(scope: Scope, entry: Fields) -> tuple[str, ...]:
    """There are none where only choices without copies are named."""
    members = tuple(dict.fromkeys(_components(scope, entry, "members")))
    if not entry.each("members", name):
        raise entry.error("has no members; list at least one", "members")
    return members


def _components(scope: Scope, entry: Fields, key: str) -> tuple[str, ...]:
    names = spread_key(entry, key, scope)
    for called in names:
        if called in scope.table.subsystem_copies:
            problem = f"has the subsystem '{called}' under `{key}`, which takes components only; name its parts"
            raise entry.error(f"{problem}, as in {called}.NAME", key)
        if entry_path(scope.table.places[called])[-2] != "components":
            raise entry.error(f"has '{called}' under `{key}`, which takes components only", key)
    return names
