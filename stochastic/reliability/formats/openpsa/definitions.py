"""What the files define, and which definition a name refers to."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from stochastic.core.errors import InputError
from stochastic.core.limits import MAX_COMPONENTS, MAX_GATES, MAX_NESTING, too_deep, too_many
from stochastic.core.values.document import choice, name, unknown_name
from stochastic.reliability.formats.openpsa.elements import Element
from stochastic.reliability.formats.openpsa.units import unit_of

EVENTS = ("gate", "basic-event", "house-event")
MAX_PATH = 10_000  # characters in the path of containers, which every private name repeats

_CONTAINERS = ("define-fault-tree", "define-component", "model-data")
_KINDS = {f"define-{kind}": kind for kind in (*EVENTS, "parameter", "ccf-group")}
_OTHERS = ("define-event-tree", "define-initiating-event", "define-rule", "define-substitution", "define-alignment")
_IGNORED = {
    "define-initiating-event-group": "groups of initiating events",
    "define-consequence": "consequences",
    "define-consequence-group": "consequences",
    "define-mission": "missions and their phases",
    "define-extern-library": "external functions",
    "define-extern-function": "external functions",
}
_ATTRIBUTES = frozenset(("name", "role", "type", "value", "unit", "min", "max", "level", "model", "xmlns"))


@dataclass(slots=True, eq=False)
class Definition:
    kind: str
    name: str  # unique among its sort: a public element's own name, a private one's full path
    element: Element
    scope: str  # the path of its containers, with a dot after each
    group: "Definition | None" = None  # of a basic event that is in a common-cause group


@dataclass
class Names:
    """Events, parameters and common-cause groups each have names of their own."""

    by_name: dict[str, Definition] = field(default_factory=dict)  # in file order
    private: dict[tuple[str, str], Definition] = field(default_factory=dict)  # by scope and own name

    def add(self, kind: str, element: Element, scope: str, private: bool) -> Definition:
        own = element.need("name", name)
        new = Definition(kind, scope + own if private else own, element, scope)
        old = self.by_name.setdefault(new.name, new)
        if old.element is not element:  # a file may be both included and given, or included twice
            if kind != "basic-event" or old.kind != kind or not _declares_member(old.element, element):
                raise InputError(
                    f"{element.where}: duplicate name '{new.name}', already defined at {old.element.where}; "
                    "rename or remove one"
                )
            old.element = element if element.tag == "basic-event" else old.element
        if private:
            self.private[scope, own] = old
        return old

    def candidates(self, written: str, scope: str) -> Iterator[Definition | None]:
        """What a name may mean: a local element, a public one, a full path, or one further out."""
        yield self._at(scope, written)
        yield self.by_name.get(written)
        while scope:
            scope = scope[: scope.rfind(".", 0, -1) + 1]
            yield self._at(scope, written)

    def _at(self, scope: str, written: str) -> Definition | None:
        path, dot, own = written.rpartition(".")
        if not dot:
            return self.private.get((scope, own))
        scope += path + dot
        public = self.by_name.get(own)
        return self.private.get((scope, own)) or (public if public and public.scope == scope else None)

    def find(self, reference: Element, scope: str, kind: str | None) -> Definition:
        """The definition that an element refers to; of any kind, where `kind` is None."""
        written = reference.need("name", name)
        other = None
        for found in self.candidates(written, scope):
            if found and kind in (None, found.kind):
                return found
            other = other or found
        if other:
            raise reference.error(f"names '{written}', which is a {other.kind}; write <{other.kind} name=...>")
        hidden = next((found for (_, own), found in self.private.items() if own == written), None)
        if hidden:
            raise reference.error(f"names '{written}', which is private; write its path, '{hidden.name}'")
        raise reference.error(
            f"names {unknown_name(written, self.by_name)}; define it, or give the file that does as well"
        )


def _declares_member(first: Element, second: Element) -> bool:
    """Whether one is a group's member and the other a bare declaration of the same event."""
    return first.tag != second.tag and not first.children and not second.children


@dataclass
class Definitions:
    events: Names = field(default_factory=Names)
    parameters: Names = field(default_factory=Names)
    groups: Names = field(default_factory=Names)
    trees: list[str] = field(default_factory=list)
    others: dict[str, list[Element]] = field(default_factory=lambda: {tag: [] for tag in _OTHERS})  # by tag
    has_years: bool = False  # whether a unit in years appears
    references: list[tuple[Element, str]] = field(default_factory=list)  # to events not yet defined, with the scope
    notes: dict[str, str] = field(default_factory=dict)  # one warning for each thing that is left out
    counts: dict[str, int] = field(default_factory=lambda: dict.fromkeys(_KINDS.values(), 0))

    def add_file(self, root: Element) -> None:
        if root.tag not in ("opsa-mef", "open-psa"):
            raise root.error("is the root element, so this is not an Open-PSA file; the root must be <opsa-mef>")
        self._add_all(root, "", False, 0)

    def declare_missing_events(self) -> None:
        """After the last file: a basic event that is only named counts as defined, without a probability."""
        private = {own for _, own in self.events.private}
        for reference, scope in self.references:
            written = reference.need("name", name)
            if written not in private and not any(self.events.candidates(written, scope)):
                self._add("basic-event", reference, "", private=False)
        self.references.clear()

    def event_tree_note(self) -> Iterator[str]:
        for tree in self.others["define-event-tree"][:1]:
            called = tree.attributes.get("name", "")
            yield f"{tree.where}: only `stochastic sequences` uses event trees, such as <{tree.tag}> '{called}'"

    def named_elsewhere(self) -> set[str]:
        """The names that event trees, rules and substitutions mention."""
        holders = (element for elements in self.others.values() for element in elements)
        return {inner.attributes.get("name", "") for holder in holders for inner in _descendants(holder)}

    def _add_all(self, container: Element, scope: str, private: bool, depth: int) -> None:
        if depth > MAX_NESTING + 1:
            raise too_deep(container.where)
        if len(scope) > MAX_PATH:
            raise too_many(container.where, "characters in a path of containers", MAX_PATH)
        for element in container.children:
            hidden = private if "role" not in element.attributes else element.need("role", _role) == "private"
            if element.tag in _KINDS:
                self._add(_KINDS[element.tag], element, scope, hidden)
                self._look_inside(element, scope)
            elif element.tag in _CONTAINERS:
                inner = scope if element.tag == "model-data" else f"{scope}{element.need('name', name)}."
                if element.tag == "define-fault-tree":
                    self.trees.append(inner[:-1])
                self._add_all(element, inner, hidden, depth + 1)
            elif element.tag in _OTHERS:
                if element not in self.others[element.tag]:  # a file may be both included and given
                    self.others[element.tag].append(element)
                    self.references += ((inner, "") for inner in _descendants(element) if self._is_new_event(inner))
            elif element.tag in _IGNORED:
                what = _IGNORED[element.tag]
                called = f" '{element.attributes['name']}'" if "name" in element.attributes else ""
                note = f"{what} are not supported, so results ignore <{element.tag}>{called} and any like it"
                self.notes.setdefault(element.tag, f"{element.where}: {note}")
            else:
                raise element.out_of_place("a definition", [*_KINDS, *_CONTAINERS])

    def _add(self, kind: str, element: Element, scope: str, private: bool) -> Definition:
        names = self.events if kind in EVENTS else self.parameters if kind == "parameter" else self.groups
        before = len(names.by_name)
        definition = names.add(kind, element, scope, private)
        self.counts[kind] += len(names.by_name) - before
        if self.counts["gate"] > MAX_GATES:
            raise too_many(element.where, "gates", MAX_GATES)
        if self.counts["basic-event"] > MAX_COMPONENTS:
            raise too_many(element.where, "components", MAX_COMPONENTS)
        if kind == "ccf-group" and len(names.by_name) > before:
            for member in members(element):
                self._add("basic-event", member, scope, private).group = definition
        return definition

    def _is_new_event(self, element: Element) -> bool:
        """Whether this refers to what may be a basic event, under a name that isn't public yet."""
        kind = element.attributes.get("type", "basic-event") if element.tag == "event" else element.tag
        called = element.attributes.get("name", "").strip()
        return kind == "basic-event" and bool(called) and called not in self.events.by_name and not element.children

    def _look_inside(self, definition: Element, scope: str) -> None:
        for element in _descendants(definition):
            if self._is_new_event(element):
                self.references.append((element, scope))
            if "unit" in element.attributes and (unit := unit_of(element)) and unit.is_yearly:
                self.has_years = True
            if not _ATTRIBUTES.issuperset(element.attributes) and "attribute" not in self.notes:
                unknown = min(element.attributes.keys() - _ATTRIBUTES)
                note = f"the attribute `{unknown}` of <{element.tag}> is not part of Open-PSA, and is ignored"
                self.notes["attribute"] = f"{element.where}: {note}"


def _descendants(element: Element) -> Iterator[Element]:
    """An element and all inside it, in file order."""
    waiting = [element]
    while waiting:
        yield (element := waiting.pop())
        waiting += reversed(element.children)


def _role(value: object) -> str:
    return choice(value, ("public", "private"))


def members(group: Element) -> list[Element]:
    listed = [member for child in group.children if child.tag == "members" for member in child.children]
    for member in listed:
        if member.tag != "basic-event":
            raise member.out_of_place("a member of a common-cause group", ["basic-event"])
    return listed
