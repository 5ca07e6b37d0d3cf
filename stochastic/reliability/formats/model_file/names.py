"""Which signals a name stands for.

Every part of a subsystem's copy gets the copy's name as a prefix, as in `row.1.psu`. So all names fit in one table,
and a name is looked up under the prefix of the copy that uses it, then under that of the copy around it, and so on.
"""

import re
from dataclasses import dataclass, field
from fractions import Fraction

from stochastic.core.errors import InputError
from stochastic.core.limits import MAX_LINKS, too_many
from stochastic.core.values.document import Document, Fields, KeyPath, unknown_name

_NUMBERED = re.compile(r"(.+?)(?:\.(\d{1,18})|\[(\d{1,18})\])(\..+)?")


@dataclass
class NameTable:
    """The names of the whole model, with their prefixes."""

    document: Document
    places: dict[str, KeyPath] = field(default_factory=dict)  # the entry that defines each name
    groups: dict[str, tuple[str, ...]] = field(default_factory=dict)  # the copies under a `count` or `choices`
    subsystem_copies: set[str] = field(default_factory=set)
    tops: dict[str, int] = field(default_factory=dict)
    values: dict[str, tuple[Fraction, ...]] = field(default_factory=dict)
    links: int = 0

    def define(self, called: str, path: KeyPath) -> str:
        if called in self.places:
            raise InputError(
                f"{self.document.where(*path)}: duplicate name '{called}', already defined at "
                f"{self.document.where(*self.places[called])}; rename one"
            )
        self.places[called] = path
        return called

    def define_copies(self, called: str, count: int | None, path: KeyPath) -> tuple[str, ...]:
        self.define(called, path)
        if count is None:
            return (called,)
        self.groups[called] = tuple(self.define(f"{called}.{i}", path) for i in range(1, count + 1))
        return self.groups[called]

    def find(self, prefix: str, written: str) -> tuple[str, ...]:
        """The signals with this name inside one copy, or nothing. `row.psu` finds the `psu` of every row."""
        called = prefix + written
        if called in self.places:
            return self.groups.get(called, (called,))
        for dot in re.finditer(r"\.", written if self.subsystem_copies else ""):
            head = prefix + written[: dot.start()]
            copies = self.groups.get(head, (head,))
            if copies and copies[0] in self.subsystem_copies:
                found = tuple(signal for copy in copies for signal in self.find(f"{copy}.", written[dot.end() :]))
                if found:
                    return found
        return ()


@dataclass(eq=False)
class Scope:
    """The model itself, or one copy of a subsystem. It answers the questions that gates ask while they are read."""

    table: NameTable
    body: Fields
    prefix: str = ""
    outer: "Scope | None" = None
    dormancy: float = 0.0  # for the components that give none

    def find(self, written: str) -> tuple[str, ...]:
        found = self.table.find(self.prefix, written)
        return self.outer.find(written) if self.outer and not found and not self._has(written) else found

    def _has(self, written: str) -> bool:
        """A choice is defined even where it has no copies."""
        return self.prefix + written in self.table.places

    def _sees(self, written: str) -> bool:
        return self._has(written) or bool(self.outer and self.outer._sees(written))

    def spread(self, entry: Fields, written: str, *below: str | int) -> tuple[str, ...]:
        signals = self.find(written)
        if not signals and not self._sees(written):
            raise entry.error(f"uses {self.unknown(written)}", *below)
        self.table.links += len(signals)
        if self.table.links > MAX_LINKS:
            raise too_many(entry.where(), "inputs once groups are spread out", MAX_LINKS)
        return signals

    def top(self, signal: str) -> int:
        return self.table.tops[signal]

    def values(self, signal: str) -> tuple[Fraction, ...]:
        return self.table.values.get(signal, ())

    def unknown(self, written: str) -> str:
        """The end of a sentence about a name that isn't defined."""
        if self._sees(written):
            return f"'{written}', a choice with no copies; give it a `count`"
        numbered = _NUMBERED.fullmatch(written)
        if numbered and (copies := self.find(numbered[1])):
            group, number = numbered[1], int(numbered[2] or numbered[3])
            if "choices" in self.table.places.get(copies[0], ())[2:]:
                return f"'{written}', but the copies of '{group}' are called as in '{copies[0]}'"
            if not copies[-1].endswith(f".{len(copies)}"):
                return f"'{written}', but '{group}' has no `count`, and so no copies; write '{group}'"
            if numbered[3] or not 1 <= number <= len(copies):
                return f"'{written}', but the copies of '{group}' are called '{group}.1' to '{group}.{len(copies)}'"
        return unknown_name(written, self._visible())

    def _visible(self) -> list[str]:
        own = [called.removeprefix(self.prefix) for called in self.table.places if called.startswith(self.prefix)]
        return own + self.outer._visible() if self.outer else own
