"""What a picture of a model says about each part, in the words of the model's own format."""

from collections import Counter, defaultdict
from dataclasses import dataclass

from stochastic.core.values.words import listed
from stochastic.reliability.model.system import Model


@dataclass(frozen=True)
class Tie:
    """A common cause, a copula, a crew, a dependency or a restriction. Its members carry its `mark`, such as "C1"."""

    mark: str
    text: str
    members: tuple[str, ...]
    trigger: str | None = None


class Parts:
    """The gates, and the components. A group that a gate takes whole counts as one part, under the group's name."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.gates = {gate.name: gate for gate in model.gates}
        self.groups = {entry.name: entry for entry in model.components if entry.count}
        self._group_of = {copy: entry.name for entry in self.groups.values() for copy in entry.copies}
        self._uses = Counter(signal for gate in model.gates for signal in gate.inputs)
        self.ties = _ties(model)
        self._ties_of: dict[str, list[Tie]] = defaultdict(list)
        for tie in self.ties:
            for member in tie.members:
                self._ties_of[member].append(tie)

    def copies(self, name: str) -> tuple[str, ...]:
        return self.groups[name].copies if name in self.groups else (name,)

    def inputs(self, name: str) -> list[str]:
        signals = self.gates[name].inputs if name in self.gates else ()
        parts, position = [], 0
        while position < len(signals):
            part = signals[position]
            group = self._group_of.get(part) if part.endswith(".1") else None
            if group and signals[position : position + (self.groups[group].count or 0)] == self.copies(group):
                part = group
            parts.append(part)
            position += len(self.copies(part))
        return parts

    def is_shared(self, name: str) -> bool:
        return any(self._uses[copy] > 1 for copy in self.copies(name))

    def ties_of(self, name: str) -> list[Tie]:
        return list(dict.fromkeys(tie for copy in self.copies(name) for tie in self._ties_of.get(copy, ())))

    def title(self, name: str) -> str:
        """Its name. A formula that is nested in a fault tree's gate has none."""
        if name in self.groups:
            return f"{name} \N{MULTIPLICATION SIGN} {self.groups[name].count}"
        is_nested = self.model.is_fault_tree and name in self.gates and name.rpartition("#")[2].isdecimal()
        return "" if is_nested and "#" in name else name

    def label(self, name: str) -> str:
        return self.model.labels.get(self.copies(name)[0], "")

    def caption(self, name: str) -> str:
        """A gate's type, or nothing for a component."""
        if name not in self.gates:
            return ""
        gate = self.gates[name]
        return gate.fault_tree_caption() if self.model.is_fault_tree else gate.caption()


def _ties(model: Model) -> list[Tie]:
    ties = [
        Tie(f"C{number}", f"common cause '{cause.name}'", cause.members)
        for number, cause in enumerate(model.common_causes, 1)
    ]
    for number, copula in enumerate(model.copulas, 1):
        text = f"{copula.type} copula ({copula.parameter:g}) between {listed(copula.pairs[0])}"
        text += ", and so on pair by pair" if len(copula.pairs) > 1 else ""
        ties.append(Tie(f"K{number}", text, tuple(copy for pair in copula.pairs for copy in pair)))
    for number, dependency in enumerate(model.dependencies, 1):
        chance = "" if dependency.probability == 1 else f", with probability {dependency.probability:g}"
        ties.append(
            Tie(f"D{number}", f"fails with '{dependency.trigger}'{chance}", dependency.members, dependency.trigger)
        )
    for number, restriction in enumerate(model.restrictions, 1):
        ties.append(Tie(f"R{number}", f"{restriction.type} of {listed(restriction.members, 4)}", restriction.members))
    for number, crew in enumerate(model.crews, 1):
        order = ", in the order of arrival" if crew.order == "arrival" else ""
        ties.append(Tie(f"W{number}", f"crew '{crew.name}' of {crew.size}{order}", crew.members))
    return ties
