"""What to write in place of the words that textbooks and other tools use, such as MTBF, eta and AND.

Each function gets an entry and its unknown key. The advice uses the entry's own numbers, so it can be pasted in.
"""

import re
from collections.abc import Mapping
from typing import Any

from stochastic.core.values.document import Advice
from stochastic.core.values.words import keyword

Entry = Mapping[str, Any]


def _table(groups: Mapping[str, str]) -> dict[str, str]:
    """Our word for each other word, from the other words for each of ours."""
    return {other: ours for ours, others in groups.items() for other in others.split()}


_EXPONENTIAL = _table({"rate": "rate lambda λ failure_rate hazard_rate", "mean": "mean mtbf mttf mttr mean_life theta"})
_WEIBULL = _table(
    {"shape": "shape beta β k", "scale": "scale eta η alpha characteristic_life", "location": "location gamma γ loc t0"}  # noqa: RUF001
)
_FAMILIES = {
    "exponential": _EXPONENTIAL,
    "weibull": _WEIBULL,
    "normal": _table({"mean": "mean mu μ mttf loc", "sd": "sd sigma σ std stddev scale"}),  # noqa: RUF001
    "gamma": _table({"shape": "shape alpha k", "rate": "rate beta lambda", "scale": "scale theta"}),
    "uniform": _table({"low": "low a min lower", "high": "high b max upper"}),
}
_FAMILY_KEYS = ("dist", "distribution", "type", "law")
_COMPONENT = _table(
    {
        "p": "reliability r availability",
        "q": "unreliability unavailability failure_probability pfd",
        "count": "n copies quantity qty number",
        "description": "label",
        "life": "lifetime ttf time_to_failure",
        "test_interval": "proof_test_interval test_period tau",
    }
)
_GATE = _table({"inputs": "input children components events members of", "type": "gate kind_of", "k": "min threshold"})
_MODEL = _table(
    {
        "time": "mission_time mission t duration",
        "system": "top top_event toplevel root output",
        "components": "basic_events events blocks parts elements",
        "parameters": "params variables constants",
        "crews": "repair_crews repairmen repair_teams",
        "common_causes": "ccf ccfs common_cause_failures",
    }
)
_GATE_TYPES = {
    "and": "use `series` if all its inputs must work, or `parallel` if it fails once all fail (a fault tree's AND)",
    "or": "use `parallel` if one working input is enough, or `series` if any failure fails it (a fault tree's OR)",
    "nand": "put a `not` gate after a `series` gate, which is an AND of working inputs",
    "nor": "put a `not` gate after a `parallel` gate, which is an OR of working inputs",
    **_table(
        {
            "use `k_out_of_n` with `k`, the number of inputs that must work; with `kind` F, the number whose failure "
            "fails it": "atleast at_least vote voting majority kofn k_of_n koon moon tmr",
            "use `standby`, and give the spares a `dormancy`: 0 for cold, 1 for hot": "spare csp wsp hsp cold_standby "
            "warm_standby hot_standby cold_spare warm_spare hot_spare",
            "use `priority_and`": "pand",
            "use `priority_or`": "por",
            "list it under the model's `dependencies`, with its `trigger` and `members`": "fdep pdep",
            "use `network`, with its `edges` and `terminals`": "bridge graph",
        }
    ),
}


def _renamed(entry: Entry, key: str, words: Mapping[str, str]) -> Advice:
    return Advice({words[key]: entry[key]}) if key in words and words[key] not in entry else Advice()


def model_advice(entry: Entry, key: str) -> Advice:
    if key in _MODEL:
        return Advice(note=f"call it `{_MODEL[key]}`")
    return Advice(note="define every subsystem under the model's own `subsystems`" if key == "subsystems" else "")


def gate_advice(entry: Entry, key: str) -> Advice:
    if key == "n":
        return Advice(note="remove it: n is the number of inputs, and a component's `count` makes copies")
    return _renamed(entry, key, _GATE)


def gate_type_advice(word: str) -> Advice | None:
    if found := re.fullmatch(r"(\d{1,9})_?(?:oo|of|out_of|/)_?\d{1,9}", word):
        return Advice({"type": "k_out_of_n", "k": found[1]}, "k is the number of inputs that must work")
    return Advice(note=_GATE_TYPES[word]) if word in _GATE_TYPES else None


def component_advice(entry: Entry, key: str) -> Advice:
    if "subsystem" in entry:
        return Advice(note="a copy of a subsystem takes only `count`, `cost`, `dormancy` and `description`")
    if key in ("mttr", "repair_time", "repair_rate", "mu") and "sigma" not in entry:
        is_rate = key in ("repair_rate", "mu")
        return Advice({"repair": {"dist": "exponential", "rate" if is_rate else "mean": entry[key]}})
    if key == "fit":
        return Advice({"life": {"dist": "exponential", "rate": f"{entry[key]}e-9"}}, "a FIT is 1e-9 failures an hour")
    if key in ("probability", "prob"):
        return Advice(note="use `q` for the probability of having failed, or `p` for that of working")
    if key in _COMPONENT:
        return _renamed(entry, key, _COMPONENT)
    is_about_life = key in _FAMILY_KEYS or key in _EXPONENTIAL or key in _WEIBULL or key in ("mu", "sigma", "sd")
    life = _distribution(entry) if is_about_life else {}
    return Advice({"life": life} if life else {})


def distribution_advice(entry: Entry, key: str) -> Advice:
    """For an unknown key of a distribution, or with `key` "dist" for a distribution that doesn't name its family."""
    if _family(entry) == "lognormal" and key not in _FAMILY_KEYS:
        return Advice(note="it takes `mu` and `sigma`, the mean and the standard deviation of the logarithm")
    mended = _distribution(entry)
    if key in _FAMILY_KEYS or key in _FAMILIES.get(_family(entry), ()):
        return Advice(mended, is_whole=True)
    if _family(entry) == "weibull" and key in _EXPONENTIAL:
        return Advice(note="it takes `shape` (beta) and `scale` (eta), the time by which 63% have failed")
    return Advice()


def _family(entry: Entry) -> str:
    for key in _FAMILY_KEYS:
        if isinstance(entry.get(key), str):
            return keyword(entry[key]).replace("log_", "log")
    if "mu" in entry:
        return "lognormal"
    if "sd" in entry or "sigma" in entry:
        return "normal"
    return "weibull" if any(key in _WEIBULL for key in entry) else "exponential"


def _distribution(entry: Entry) -> dict[str, Any]:
    """The distribution that an entry's keys describe, in our words."""
    family = _family(entry)
    words = _FAMILIES.get(family, {"mu": "mu", "sigma": "sigma"})
    keys = {words[key]: value for key, value in entry.items() if key in words and key != "mttr"}
    if family == "weibull":
        keys = {"shape": "...", "scale": "..."} | keys
    return {"dist": family, **(keys or {"rate": "..."})}
