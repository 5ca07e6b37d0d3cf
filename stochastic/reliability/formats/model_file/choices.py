"""Components with `choices`, and what parts use beside money."""

from collections.abc import Iterator
from fractions import Fraction

from stochastic.core.limits import MAX_CHOICES
from stochastic.core.values import numbers
from stochastic.core.values.document import Fields, name
from stochastic.core.values.words import keyword, shown
from stochastic.reliability.formats.advice import component_advice
from stochastic.reliability.formats.model_file.keys import CHOICE_KEYS, CHOOSING_KEYS
from stochastic.reliability.model.system import Choice

_EXAMPLE = "{name: cheap, p: 0.9, cost: 1}"


def choice_entries(entry: Fields) -> Iterator[tuple[Choice, Fields]]:
    """Each of a component's choices with its own entry."""
    for key in entry.values:
        if key not in CHOOSING_KEYS and key in CHOICE_KEYS:
            raise entry.error(f"has `{key}` beside `choices`; give it to each choice instead", key)
    entry.allow(CHOOSING_KEYS)
    listed = entry.values["choices"]
    if not isinstance(listed, list) or not listed:
        raise entry.error(f"needs a list under `choices`, as in {entry.document.spell(f'[{_EXAMPLE}]')}", "choices")
    if len(listed) > MAX_CHOICES:
        raise entry.error(f"has {len(listed):,} choices, and the limit is {MAX_CHOICES}; keep fewer", "choices")
    component = ".".join(map(name, entry.path[1::2]))  # as a setting names it, with any subsystem's name in front
    for i, values in enumerate(listed):
        own = Fields(entry.document, (*entry.path, "choices", i), f"choice {i + 1} of {entry.label}", values, _EXAMPLE)
        own.allow(CHOICE_KEYS, component_advice)
        choice = Choice(component, own.need("name", name))
        own.label = f"choice '{choice.name}' of {entry.label}"
        yield choice, own


def copies_of(choice: Fields) -> int:
    return choice.get("count", numbers.whole, 0)


def read_uses(entry: Fields) -> tuple[tuple[str, Fraction], ...]:
    if not entry.has("uses"):
        return ()
    written = entry.values["uses"]
    if not isinstance(written, dict):
        raise entry.error(f"needs a mapping under `uses`, as in {entry.document.spell('{weight: 3}')}", "uses")
    uses: dict[str, tuple[str, Fraction]] = {}
    for key, amount in written.items():
        resource = entry.convert(key, name, "uses")
        if keyword(resource) in uses:
            raise entry.error(f"uses {shown(resource)} twice; keep one", "uses")
        uses[keyword(resource)] = resource, entry.convert(amount, numbers.fraction, "uses", keyword(resource))
    return tuple(uses.values())
