"""Galileo's gates, dependencies and restrictions as those of a model. An event that occurs is a signal in state 0."""

import re

from stochastic.core.errors import did_you_mean
from stochastic.core.gates.base import Gate
from stochastic.core.gates.dynamic import PriorityAnd, PriorityOr, Standby
from stochastic.core.gates.keys import from_1
from stochastic.core.gates.order import KOutOfN, Parallel, Series
from stochastic.core.values import numbers
from stochastic.core.values.words import shown
from stochastic.reliability.formats.galileo.events import Attributes, Parameters
from stochastic.reliability.formats.galileo.statements import Element
from stochastic.reliability.model.system import Dependency, Restriction

DEPENDENCIES = ("fdep", "pdep")
RESTRICTIONS = ("seq", "mutex")
VOTE = re.compile(r"vot(?P<k>\d{1,9})|(?P<some>\d{1,9})of(?P<n>\d{1,9})")

_PLAIN: dict[str, type[Gate]] = {"or": Series, "and": Parallel} | dict.fromkeys(("wsp", "csp", "hsp", "spare"), Standby)
_PRIORITY = re.compile(r"(?P<gate>pand|por)(?:[-_]incl|<=|(?P<exclusive>[-_]excl|<))?")
_OWN_CREWS = "give events `repair=` for independent repair, or write a model file, with `crews` or `test_interval`"
_UNSUPPORTED = {  # the construct, and what to do in its place
    r"\d*insp.*": ("an inspection", _OWN_CREWS),
    r"ru(_\w+)?|repair_?(unit|box).*": ("a repair crew", _OWN_CREWS),
    r"\d*rep[\d.].*": ("a periodic replacement", _OWN_CREWS),
    r"rdep": ("a rate dependency", "add a second event that a `seq` holds back until the trigger has failed"),
    r"sand": ("a sequential AND", "use an `and` gate and a `seq` over the same events"),
}


def check_kind(element: Element) -> None:
    kind = element.kind
    if kind in (*_PLAIN, *DEPENDENCIES, *RESTRICTIONS) or VOTE.fullmatch(kind) or _PRIORITY.fullmatch(kind):
        return
    for pattern, (construct, remedy) in _UNSUPPORTED.items():
        if re.fullmatch(pattern, kind):
            raise element.error(f"is {construct} (`{kind}`), which is not supported; {remedy}")
    kinds = (*_PLAIN, "2of3", "vot2", "pand", "por", *DEPENDENCIES, *RESTRICTIONS)
    raise element.error(f"has the unknown kind {shown(kind)}{did_you_mean(kind, kinds)}; use {', '.join(kinds)}")


def read_gate(element: Element, inputs: tuple[str, ...], parameters: Parameters) -> Gate:
    """`inputs` are its children without the dependencies and restrictions, which have no output."""
    if not inputs:
        raise element.error("has no inputs that can fail; list at least one event or gate")
    name, where = element.name, element.where
    if element.kind in _PLAIN:
        return _PLAIN[element.kind](name, inputs, where=where)
    if priority := _PRIORITY.fullmatch(element.kind):
        kind = PriorityAnd if priority["gate"] == "pand" else PriorityOr
        return kind(name, inputs, exclusive=bool(priority["exclusive"]), where=where)
    vote = VOTE.fullmatch(element.kind)
    assert vote
    if vote["n"] and int(vote["n"]) not in (len(inputs), len(element.children)):
        raise element.error(f"is `{element.kind}` but has {len(inputs)} inputs; make the two agree")
    k = Attributes(element, parameters).get("k", from_1, int(vote["k"] or vote["some"]))
    if not k:
        raise element.error(f"is `{element.kind}`, but a vote needs at least 1 failed input; raise the number")
    gate = KOutOfN(name, inputs, k=k, kind="F", where=where)
    gate.need_inputs(k, len(inputs))
    return gate


def read_dependency(element: Element, inputs: tuple[str, ...], parameters: Parameters) -> Dependency:
    if len(inputs) < 2:
        raise element.error("needs a trigger and at least one dependent")
    if element.kind == "pdep" and "probability" not in element.attributes:
        raise element.error("needs its probability, as in pdep=0.2")
    probability = Attributes(element, parameters).get("probability", numbers.probability, (1.0, 0.0))[0]
    return Dependency(inputs[0], tuple(dict.fromkeys(inputs[1:])), probability, element.where)


def read_restriction(element: Element, inputs: tuple[str, ...]) -> Restriction:
    if not inputs or len(set(inputs)) < len(inputs):
        raise element.error("needs a list of different events or gates")
    return Restriction(element.kind, inputs, element.where)
