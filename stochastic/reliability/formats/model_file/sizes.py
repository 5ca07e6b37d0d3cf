"""Counts what the subsystems of a model spread out to, so that a model past a limit is refused before any is made."""

from collections import Counter
from collections.abc import Iterator, Mapping
from functools import partial

from stochastic.core import ordering
from stochastic.core.limits import MAX_COMPONENTS, MAX_GATES, MAX_LINKS, MAX_NESTING, too_deep, too_many
from stochastic.core.values import numbers
from stochastic.core.values.document import Fields, name, unknown_name
from stochastic.reliability.formats.model_file.choices import choice_entries, copies_of
from stochastic.reliability.formats.model_file.sections import key_name, named_entries

_LIMITS = {"components": MAX_COMPONENTS, "gates": MAX_GATES, "inputs": MAX_LINKS}
_GATE_LIKE = ("gates", "copulas", "common_causes", "dependencies")


def component_entries(body: Fields, prefix: str = "") -> Iterator[tuple[str, Fields]]:
    """The name and the entry of each component, or of each group of a subsystem's copies."""
    for key, values in named_entries(body, "components").items():
        called = prefix + key_name(body, "components", key)
        yield (
            called,
            Fields(body.document, (*body.path, "components", key), f"component '{called}'", values, "{p: 0.9}"),
        )


def count_of(entry: Fields) -> int | None:
    return entry.get("count", partial(numbers.whole, least=1), None)


def check_sizes(root: Fields, subsystems: Mapping[str, Fields]) -> list[str]:
    """Raises if the model is too large, or a subsystem contains itself. Returns the subsystems that go unused."""
    bodies = {**subsystems, "": root}
    inside = {called: _subsystems_in(body, subsystems) for called, body in bodies.items()}
    order = ordering.in_order(inside, lambda called: bodies[called].where(), "subsystems")
    used = ordering.reach(inside, [""])
    sizes: dict[str, Counter[str]] = {}
    depths: dict[str, int] = {}
    for called in filter(used.__contains__, order):
        sizes[called] = _size(bodies[called], sizes, with_gates=bool(subsystems))
        depths[called] = max((depths[inner] + 1 for inner in inside[called]), default=0)
        if depths[called] > MAX_NESTING:
            raise too_deep(bodies[called].where())
    return [called for called in subsystems if called not in used]


def _subsystems_in(body: Fields, subsystems: Mapping[str, Fields]) -> list[str]:
    inner = []
    for _, entry in component_entries(body):
        if entry.has("subsystem"):
            inner.append(entry.need("subsystem", name))
            if inner[-1] not in subsystems:
                problem = unknown_name(inner[-1], subsystems, "is not defined under `subsystems`")
                raise entry.error(f"is a copy of {problem}", "subsystem")
    return inner


def _size(body: Fields, sizes: Mapping[str, Counter[str]], with_gates: bool) -> Counter[str]:
    size: Counter[str] = Counter()
    for section in _GATE_LIKE if with_gates else ():  # without subsystems, the file's own limits bound these
        entries = body.values.get(section)
        if isinstance(entries, dict | list):
            size.update(gates=len(entries), inputs=_listed_items(entries))
    for _, entry in component_entries(body):
        choices = choice_entries(entry) if "choices" in entry.values else ()
        count = sum(copies_of(own) for _, own in choices) or count_of(entry) or 1
        if entry.has("subsystem"):
            size.update({what: count * amount for what, amount in sizes[entry.need("subsystem", name)].items()})
            size["gates"] += count  # each copy is a gate itself
        else:
            size["components"] += count
        for what, amount in size.items():
            if amount > _LIMITS[what]:
                raise too_many(entry.where(), what, _LIMITS[what])
    return size


def _listed_items(value: object) -> int:
    """How many items the lists in a value hold."""
    if isinstance(value, dict):
        return sum(map(_listed_items, value.values()))
    return sum(_listed_items(item) or 1 for item in value) if isinstance(value, list) else 0
