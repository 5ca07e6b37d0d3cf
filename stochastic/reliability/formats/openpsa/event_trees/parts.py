"""The named parts of event trees, and the checks that come before any path is followed.

Branches, sequences, rules and whole trees refer to each other. They must not do so in a circle, and a few of them can
make very many paths, so those are counted first.
"""

from collections.abc import Iterable, Iterator

from stochastic.core import ordering
from stochastic.core.errors import InputError
from stochastic.core.limits import MAX_PATH_STEPS, MAX_PATHS, too_many
from stochastic.core.values.document import name, unknown_name
from stochastic.reliability.formats.openpsa.definitions import Definitions
from stochastic.reliability.formats.openpsa.elements import Element

_REFERENCES = ("branch", "sequence", "rule", "event-tree")
_ENDS = ("fork", "branch", "sequence")
_TREE_PARTS = ("define-functional-event", "define-sequence", "define-branch", "initial-state")


def _by_name(elements: Iterable[Element]) -> dict[str, Element]:
    named: dict[str, Element] = {}
    for element in elements:
        first = named.setdefault(element.need("name", name), element)
        if first is not element:
            raise element.error(f"has a duplicate name, already defined at {first.where}; rename or remove one")
    return named


class Parts:
    def __init__(self, definitions: Definitions) -> None:
        self.initiating_events = _by_name(definitions.others["define-initiating-event"])
        self._trees = _by_name(definitions.others["define-event-tree"])
        self._rules = _by_name(definitions.others["define-rule"])
        self._own: dict[tuple[Element, str], dict[str, Element]] = {}  # each tree's branches and sequences
        self._tree_of: dict[Element, Element] = {}
        for tree in self._trees.values():
            for part in tree.children:
                if part.tag not in _TREE_PARTS:
                    raise part.out_of_place("a part of an event tree", _TREE_PARTS)
                self._tree_of[part] = tree
            for kind in ("branch", "sequence"):
                self._own[tree, kind] = _by_name(part for part in tree.children if part.tag == f"define-{kind}")

    def starts(self, file: str) -> list[tuple[str, Element]]:
        """Each initiating event with its tree. Without any, each tree that no other links to stands for its own."""
        if not self._trees:
            raise InputError(f"{file}:1: there is no <define-event-tree>; give the file that has one as well")
        starts = [
            (called, self._find(event, "event-tree", self._trees))
            for called, event in self.initiating_events.items()
            if "event-tree" in event.attributes
        ]
        sizes, linked = self._sizes()
        starts = starts or [(called, tree) for called, tree in self._trees.items() if tree not in linked]
        for which, (what, limit) in enumerate([("paths", MAX_PATHS), ("steps on its paths", MAX_PATH_STEPS)]):
            if sum(sizes[tree][which] for _, tree in starts) > limit:
                raise too_many(starts[0][1].where, f"event-tree {what}", limit)
        return starts

    def initial_state(self, tree: Element) -> list[Element]:
        found = [part for part in tree.children if part.tag == "initial-state"]
        if len(found) != 1:
            raise tree.error(f"needs one <initial-state>, not {len(found)}")
        return _ending_once(found[0]).children

    def target(self, reference: Element, tree: Element) -> Element:
        """The definition that a reference inside a tree names. A sequence may be another tree's."""
        if reference.tag in ("event-tree", "rule"):
            return self._find(reference, "name", self._rules if reference.tag == "rule" else self._trees)
        own = self._own.get((tree, reference.tag), {})
        if reference.tag == "sequence" and reference.need("name", name) not in own:
            own = {
                called: part for other in self._trees.values() for called, part in self._own[other, "sequence"].items()
            }
        return self._find(reference, "name", own)

    def _find(self, reference: Element, attribute: str, known: dict[str, Element]) -> Element:
        called = reference.need(attribute, name)
        if called not in known:
            raise reference.error(f"names {unknown_name(called, known)}; define it, or give the file that does as well")
        return known[called]

    def _sizes(self) -> tuple[dict[Element, tuple[int, int]], set[Element]]:
        """The most paths and steps that follow from each part, and the parts that another refers to."""
        parts = [*self._trees.values(), *self._rules.values()]
        parts += [part for named in self._own.values() for part in named.values()]
        label = {part: self._label(part) for part in parts}
        part_of = {text: part for part, text in label.items()}
        inside = {part: list(self._inside(part)) for part in parts}
        targets = {
            part: [self.target(inner, self._tree_of.get(part, part)) for inner in elements if inner.tag in _REFERENCES]
            for part, elements in inside.items()
        }
        feeds = {label[part]: [label[target] for target in found] for part, found in targets.items()}
        sizes: dict[Element, tuple[int, int]] = {}
        for text in ordering.in_order(feeds, lambda text: part_of[text].where, "parts of event trees"):
            part = part_of[text]
            paths = sum(sizes[target][0] for target in targets[part])
            steps = len(inside[part]) + sum(sizes[target][1] for target in targets[part])
            sizes[part] = max(paths, int(part.tag == "define-sequence")), steps
        return sizes, {target for found in targets.values() for target in found}

    def _label(self, part: Element) -> str:
        own = f"{part.tag.removeprefix('define-')} '{part.need('name', name)}'"
        return f"{own} of '{self._tree_of[part].need('name', name)}'" if part in self._tree_of else own

    def _inside(self, part: Element) -> Iterator[Element]:
        """The forks, instructions and references in a part, without their formulas and expressions."""
        if part.tag == "define-branch":
            _ending_once(part)
        waiting = list(self.initial_state(part) if part.tag == "define-event-tree" else part.children)
        while waiting:
            element = waiting.pop()
            yield element
            if element.tag == "fork":
                waiting += (inner for path in _paths_of(element) for inner in path.children)
            elif element.tag in ("if", "block"):
                waiting += map(_instruction, element.children)
            if part.tag in ("define-sequence", "define-rule"):
                _instruction(element)


def _paths_of(fork: Element) -> Iterator[Element]:
    if not fork.children:
        raise fork.error("needs at least one <path>")
    for path in fork.children:
        if path.tag != "path":
            raise path.out_of_place("a part of a fork", ["path"])
        yield _ending_once(path)


def _ending_once(holder: Element) -> Element:
    if not holder.children or holder.children[-1].tag not in _ENDS:
        raise holder.error("must end in a <fork>, a <branch> or a <sequence>")
    for element in holder.children[:-1]:
        _instruction(element)
    return holder


def _instruction(element: Element) -> Element:
    if element.tag in _ENDS:
        raise element.error("can only be the last element of a <path>, a <define-branch> or an <initial-state>")
    return element
