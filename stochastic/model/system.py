"""A validated model. Names are unique, groups are spread out and gates are in order."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from stochastic.model.laws import Law


@dataclass(frozen=True, slots=True)
class Component:
    """One entry under `components`: a single component, or `count` independent copies."""

    name: str
    law: Law
    count: int | None = None
    cost: float = 0.0
    where: str = ""  # "file:line", for messages

    @property
    def copies(self) -> tuple[str, ...]:
        if self.count is None:
            return (self.name,)
        return tuple(f"{self.name}.{i}" for i in range(1, self.count + 1))


@dataclass(frozen=True, slots=True)
class Gate:
    """A gate over copies and earlier gates. Fields that its type doesn't use keep their defaults."""

    name: str
    type: str
    inputs: tuple[str, ...]
    k: int = 0  # for the type `constant`, which has no inputs: its state, 0 or 1
    kind: str = "G"
    weights: tuple[int, ...] = ()  # empty: all 1
    ks: tuple[int, ...] = ()  # `k_out_of_n` with a k for each level ...
    at: tuple[int, ...] = ()  # ... and the input state that each level asks for
    circular: bool = False
    r: tuple[int, ...] = ()  # `rs_out_of_n`: one entry for each level
    s: tuple[int, ...] = ()
    split: int = 0  # `rs_out_of_n`: inputs[:split] are `first`, the rest `second`
    vectors: tuple[tuple[int, ...], ...] = ()
    where: str = ""


@dataclass(frozen=True, slots=True)
class Copula:
    """Ties copies pair by pair."""

    type: str  # fgm, gaussian or clayton
    parameter: float  # alpha, rho or theta
    pairs: tuple[tuple[str, str], ...]
    where: str = ""


@dataclass(frozen=True, slots=True)
class CommonCause:
    """An independent event (state 0 of a two-state law) that puts its members in state 0."""

    name: str
    law: Law
    members: tuple[str, ...]
    where: str = ""


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A system of components and gates. Make one with `stochastic.load`."""

    name: str
    components: tuple[Component, ...]  # in file order
    gates: tuple[Gate, ...]  # each after the gates that feed it
    system: str
    tops: Mapping[str, int]  # the top state of every copy and gate
    time: float | None = None
    level: int = 1
    copulas: tuple[Copula, ...] = ()
    common_causes: tuple[CommonCause, ...] = ()
    where: str = "model"  # the file, for messages
    origin: Any = field(default=None)  # the reader's own record, from which settings make a variant

    @cached_property
    def laws(self) -> dict[str, Law]:
        """The law of every copy, in file order."""
        return {copy: entry.law for entry in self.components for copy in entry.copies}

    @property
    def top(self) -> int:
        """The system's top state."""
        return self.tops[self.system]

    def __repr__(self) -> str:
        return f"<Model {self.name!r}: {len(self.laws)} components, {len(self.gates)} gates>"
