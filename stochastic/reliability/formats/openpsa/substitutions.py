"""Substitutions: delete terms, recovery rules and exchange events.

One without a <source> says that its hypothesis implies its target. That constraint is ANDed with the top event, and
the result is not renormalised, as in SCRAM. One with a <source> only rewrites cut sets, and has no Boolean meaning.
"""

from stochastic.core.gates.boolean import Not
from stochastic.core.gates.order import Series
from stochastic.reliability.formats.openpsa.definitions import Definitions
from stochastic.reliability.formats.openpsa.elements import Element
from stochastic.reliability.formats.openpsa.formulas import Formulas

_PARTS = ("hypothesis", "source", "target")


def _is_ignored(substitution: Element) -> bool:
    parts = {part.tag for part in substitution.children if part.children}
    return "source" in parts or not parts.issuperset(("hypothesis", "target"))


def add_constraints(definitions: Definitions, formulas: Formulas) -> list[str]:
    """Adds a gate for each substitution that has a Boolean meaning. Its event occurs where the constraint holds."""
    constraints = []
    for substitution in definitions.others["define-substitution"]:
        if not _is_ignored(substitution):
            owner = formulas.owner(substitution, substitution.attributes.get("name", "substitution"))
            hypothesis, target = (
                formulas.add_formula(_part(substitution, tag), owner) for tag in ("hypothesis", "target")
            )
            constraints.append(formulas.add(owner, Series, formulas.add(owner, Not, hypothesis), target))
    return constraints


def _part(substitution: Element, tag: str) -> Element:
    for part in substitution.children:
        if part.tag not in _PARTS:
            raise part.out_of_place("a part of a substitution", _PARTS)
    parts = [part for part in substitution.children if part.tag == tag]
    if len(parts) != 1:
        raise substitution.error(f"needs one <{tag}>, not {len(parts)}")
    return parts[0].only_child("formula")


def first_ignored(definitions: Definitions) -> str:
    """The start of a message about the first substitution that has no Boolean meaning, or nothing."""
    for substitution in filter(_is_ignored, definitions.others["define-substitution"]):
        has_source = any(part.tag == "source" for part in substitution.children)
        cause = (
            "has a <source>, so it only rewrites cut sets and"
            if has_source
            else "lacks a <hypothesis> or <target>, so it"
        )
        called = substitution.attributes.get("name", "")
        return f"{substitution.where}: the substitution '{called}' {cause} has no Boolean meaning"
    return ""
