"""What every gate type defines.

A gate's logic answers one question: "is the output at least `level`?". It is written as a generator, called a
rule. A rule yields a list of the (signal, level) pairs that it needs, is sent their literals, and returns its own
literal. signals.py drives the rules.
"""

import dataclasses
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from fractions import Fraction
from typing import Any, ClassVar, Protocol, Self

from stochastic.core.errors import InputError
from stochastic.core.gates.keys import INPUTS, Key
from stochastic.core.logic import Logic
from stochastic.core.values.document import Fields, name

Request = tuple[str, int]
Rule = Generator[list[Request], list[int], int]
FieldValues = dict[str, object]


class ImpossibleGate(InputError):
    """A gate, or the level, asks for more than the inputs can reach."""


class Names(Protocol):
    """What a gate may ask about the model while it is read."""

    def spread(self, entry: Fields, written: str, *below: str | int) -> tuple[str, ...]:
        """The copies or the gate that a name stands for. `below` is its place in the entry, for an error."""

    def top(self, signal: str) -> int:
        """The top state of an input."""

    def values(self, signal: str) -> tuple[Fraction, ...]:
        """An input's performance value in each state, or nothing if it has none."""


class Context(Protocol):
    """What a rule may look at."""

    logic: Logic
    gates: Mapping[str, "Gate"]
    tops: Mapping[str, int]
    shared: dict[str, Any]  # by a gate's name, what its rules for different levels have in common

    def states(self, signal: str) -> Sequence[int]:
        """In rising order, all the states that a signal can have, and perhaps some more."""


@dataclass(frozen=True, slots=True)
class Gate:
    """A gate over copies and earlier gates. A subclass's first docstring line describes it in the JSON Schema."""

    name: str
    inputs: tuple[str, ...]
    _: KW_ONLY
    where: str = ""  # "file:line", for messages
    description: str = ""

    type: ClassVar[str] = ""
    keys: ClassVar[Mapping[str, Key]] = {"inputs": INPUTS}
    monotone: ClassVar[bool] = True  # a better input never makes the output worse
    dynamic: ClassVar[bool] = False  # the output depends on the order of failures, so there is no Boolean logic

    @classmethod
    def read_inputs(cls, entry: Fields, names: Names) -> tuple[str, ...]:
        return spread_key(entry, "inputs", names)

    @classmethod
    def read_keys(cls, entry: Fields, inputs: tuple[str, ...], names: Names) -> FieldValues:
        """The fields that its `keys` don't read by themselves. The inputs' top states are known by now."""
        return {}

    def top(self, tops: Sequence[int]) -> int:
        """The output with every input at its top state. Raises if the inputs can't meet the gate's demands."""
        raise NotImplementedError

    def at_least(self, context: Context, level: int) -> Rule:
        raise NotImplementedError

    def picks(self) -> bool:
        """Whether its output is always one of its inputs' states, chosen by their order alone."""
        return False

    def states(self, inputs: Sequence[Sequence[int]], top: int) -> Sequence[int]:
        """In rising order, all the states that it can have when its inputs have these, and perhaps some more."""
        return sorted({state for each in inputs for state in each if state <= top}) if self.picks() else range(top + 1)

    def on_performances(self, name: str, inputs: tuple[str, ...]) -> "Gate | None":
        """The gate that makes its performance from its inputs' performances. None where that is only its state."""
        return dataclasses.replace(self, name=name, inputs=inputs) if self.picks() else None

    def parts(self, new_name: Callable[[str], str]) -> Iterator["Gate"]:
        """The gates that take its place before any logic is built. The last has its name."""
        yield self

    def caption(self) -> str:
        """A few words for the picture of the model."""
        return self.type

    def fault_tree_caption(self) -> str:
        """The same in the words of a fault tree, where an input that "occurs" has failed."""
        return self.caption()

    def order_matters(self) -> bool:
        """Whether its inputs differ by their place, so that a picture numbers them."""
        return True

    def repeated_inputs(self) -> list[str]:
        """The inputs that are named more than once, which is usually a slip."""
        return repeated(self.inputs)

    @classmethod
    def read(cls, entry: Fields, called: str, inputs: tuple[str, ...], names: Names) -> Self:
        """The gate that an entry of a model file describes."""
        fields = {
            word: entry.need(word, key.read)
            for word, key in cls.keys.items()
            if key.read and (key.required or entry.has(word))
        }
        fields |= cls.read_keys(entry, inputs, names)
        return cls(called, inputs, where=entry.where(), description=entry.description(), **fields)

    def settings(self) -> FieldValues:
        """The fields of its own type that bear on its output and differ from their defaults."""
        own = (each for each in dataclasses.fields(self) if each.compare and each.name not in Gate.__dataclass_fields__)
        return {field.name: getattr(self, field.name) for field in own if getattr(self, field.name) != field.default}

    def inputs_at(self, level: int) -> list[Request]:
        return [(signal, level) for signal in self.inputs]

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.where}: gate '{self.name}' {problem}")

    def impossible(self, problem: str) -> ImpossibleGate:
        return ImpossibleGate(f"{self.where}: gate '{self.name}' {problem}")

    def need_inputs(self, needed: int, present: int, key: str = "k", which: str = "inputs") -> None:
        if needed > present:
            raise self.impossible(f"needs {needed} of {present} {which}; lower {key} or add inputs")

    def need_count(self, count: int, what: str) -> None:
        if len(self.inputs) != count:
            raise self.error(f"has {len(self.inputs)} inputs, but a `{self.type}` gate takes {what}")

    def need_two_states(self, tops: Sequence[int]) -> None:
        for signal, top in zip(self.inputs, tops, strict=True):
            if top > 1:
                raise self.error(
                    f"takes two-state inputs only, but '{signal}' has {top + 1} states; put an `mvel` gate between"
                )


def spread_key(entry: Fields, key: str, names: Names) -> tuple[str, ...]:
    """The names under a key, with each group's copies in its place."""
    signals: list[str] = []
    for i, written in enumerate(entry.each(key, name)):
        signals += names.spread(entry, written, key, i)
    return tuple(signals)


def repeated(signals: Sequence[str]) -> list[str]:
    seen: set[str] = set()
    twice = []
    for signal in signals:
        if signal in seen:
            twice.append(signal)
        seen.add(signal)
    return list(dict.fromkeys(twice))


def with_kind(caption: str, kind: str) -> str:
    return caption if kind == "G" else f"{caption} (F)"
