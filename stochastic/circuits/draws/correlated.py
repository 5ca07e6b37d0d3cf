"""Nests new streams with those that can't be drawn from the same numbers.

Two planes *nest* if the ones of the first lie within those of the second. The planes of a group of correlated streams
are nested by rising probability. A new one holds the next smaller plane, and a random part of what the next larger one
adds. The group keeps only how each plane was made, and draws again those that the user has dropped. So its memory
doesn't grow with its members.
"""

from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from stochastic.circuits.draws.comparator import Generators
from stochastic.circuits.draws.draws import Compared, Draw, Single, shares_above
from stochastic.circuits.stored.data import Rearrangement, StreamData
from stochastic.circuits.stored.planes import cleared, packed, unpacked
from stochastic.circuits.stored.sources import Settings, Sources
from stochastic.circuits.stored.storage import Storage
from stochastic.core.program.streams import Plane


class Drawing(NamedTuple):
    """The parts of an encoder that this file needs.

    In an architecture the planes are traced streams, and `ones` raises an error. So wherever `ones` is not called,
    planes may be combined only by `&`, `|` and `~`.
    """

    settings: Settings
    storage: Storage
    new_sources: Callable[[], Sources]
    planes: Callable[[Draw], Sequence[Plane]]
    ones: Callable[[Plane], np.ndarray]


class _SharedSource:
    """A source that every element of an array shares, so that indexing leaves it as it is."""

    def rearranged(self, change: Rearrangement) -> Any:
        return self

    def dimensions(self) -> None:
        return None


@dataclass(eq=False)
class SingleSource(_SharedSource):
    """A stream straight from a source. Its group is made when the first stream is nested with it."""

    draw: Single
    group: "CorrelatedGroup | None" = None


@dataclass(frozen=True)
class _Member:
    """Says how to make one plane, whose probability of a 1 is `share`.

    It is either plane `level` of the stream `whole`, or is drawn from `sources` between two other members.
    """

    share: float
    whole: Single | StreamData | None = None
    level: int = 0
    sources: Sources | None = None
    inner: int | None = None  # This is the number of the next smaller member. None stands for a plane of zeros.
    outer: int | None = None  # This is the number of the next larger one. None stands for a plane of ones.

    @property
    def bounds(self) -> list[int]:
        return [number for number in (self.inner, self.outer) if number is not None]


class CorrelatedGroup(_SharedSource):
    """All the planes that nest with one single stream."""

    def __init__(self, whole: Single | StreamData, planes: Sequence[Plane], shares: Sequence[float]) -> None:
        # While every member comes from one source's numbers, new members can too.
        self.sources = whole.sources if isinstance(whole, Single) else None
        self._members: list[_Member] = []
        self._shares: list[float] = []  # These are the members' probabilities, in rising order.
        self._numbers: list[int] = []  # This has the member with each of those shares.
        self._alive: WeakValueDictionary[int, Plane] = WeakValueDictionary()
        self._recent: list[Plane] = []  # Keeping the last plane and its bounds spares a sweep of values any redrawing.
        self.add(whole, planes, shares)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_alive": None, "_recent": []}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _alive=WeakValueDictionary())

    def add(self, whole: Single | StreamData, planes: Sequence[Plane], shares: Sequence[float]) -> None:
        """Takes in the planes of a stream that already nests with all members."""
        for level, (plane, share) in enumerate(zip(planes, shares, strict=True)):
            self._join(_Member(share, whole, level), plane)

    def nested(self, share: float, drawing: Drawing) -> Plane:
        """Gives a plane of this probability that nests with all members, and makes it a member too."""
        self.sources = None
        place = bisect_left(self._shares, share)
        if self._shares[place : place + 1] == [share]:
            self._recent = [self._plane(self._numbers[place], drawing)]
            return self._recent[0]
        inner = self._numbers[place - 1] if place else None
        outer = self._numbers[place] if place < len(self._numbers) else None
        bounds: dict[Any, Plane] = {i: self._plane(i, drawing) for i in (inner, outer) if i is not None}
        sources = Sources(drawing.settings, 0)  # This stands in where exact counts leave nothing to draw.
        if not drawing.settings.encoding.has_exact_counts or _counts(drawing, bounds.get(inner), bounds.get(outer))[1]:
            sources = drawing.new_sources()
        member = _Member(share, sources=sources, inner=inner, outer=outer)
        plane = self._made(member, bounds, drawing)
        self._join(member, plane)
        self._recent = [plane, *bounds.values()]
        return plane

    def _join(self, member: _Member, plane: Plane) -> None:
        place = bisect_left(self._shares, member.share)
        self._shares.insert(place, member.share)
        self._numbers.insert(place, len(self._members))
        self._alive[len(self._members)] = plane
        self._members.append(member)

    def _plane(self, wanted: int, drawing: Drawing) -> Plane:
        """Gives a member's plane. If it is gone, it is made again, after those of its bounds that are gone too."""
        held: dict[int, Plane] = {}
        missing: set[int] = set()
        waiting = [wanted]
        while waiting:
            number = waiting.pop()
            if (plane := self._alive.get(number)) is not None:
                held[number] = plane
            elif number not in missing:
                missing.add(number)
                waiting += self._members[number].bounds
        uses = Counter(bound for number in missing for bound in self._members[number].bounds)
        for number in sorted(missing):  # Bounds are older than what lies between them.
            held[number] = self._alive[number] = self._made(self._members[number], held, drawing)
            for bound in self._members[number].bounds:
                uses[bound] -= 1
                if not uses[bound]:
                    del held[bound]
        return held[wanted]

    def _made(self, member: _Member, planes: dict[Any, Plane], drawing: Drawing) -> Plane:
        if member.whole:
            return (drawing.planes(member.whole) if isinstance(member.whole, Single) else member.whole.planes)[
                member.level
            ]
        assert member.sources is not None
        inner, outer = planes.get(member.inner), planes.get(member.outer)
        if member.sources.settings.encoding.has_exact_counts:
            added = _dealt_out(drawing, member.sources, member.share, inner, outer)
        else:
            low = 0.0 if member.inner is None else self._members[member.inner].share
            high = 1.0 if member.outer is None else self._members[member.outer].share
            part = (member.share - low) / (high - low)
            (added,) = drawing.planes(Single(member.sources, [1 - part, part]))
            added = added if outer is None else added & outer
        return added if inner is None else inner | added


def group_of(stream: StreamData, drawing: Drawing) -> CorrelatedGroup:
    """Gives the group of a single stream, or of an array that was nested with one."""
    source = stream.source
    if isinstance(source, CorrelatedGroup):
        return source
    if isinstance(source, SingleSource):
        if source.group is None:
            planes = (
                stream.planes if isinstance(stream.planes, tuple) and not stream.shape else drawing.planes(source.draw)
            )
            source.group = CorrelatedGroup(source.draw, planes, shares_above(source.draw.masses))
        return source.group
    # A stream out of a gate has no known probabilities, so its own shares stand for them. It can't be drawn again.
    shares = [int(drawing.ones(plane)) / stream.length for plane in stream.planes]
    stream.source = CorrelatedGroup(replace(stream), stream.planes, shares)
    return stream.source


def _counts(drawing: Drawing, inner: Plane | None, outer: Plane | None) -> tuple[int, int]:
    """Counts the ones of the inner plane, and those that the outer one adds."""
    have = 0 if inner is None else int(drawing.ones(inner))
    return have, (drawing.settings.length if outer is None else int(drawing.ones(outer))) - have


def _dealt_out(drawing: Drawing, sources: Sources, share: float, inner: Plane | None, outer: Plane | None) -> Plane:
    """Gives the ones to add to `inner` for an exact count. A stream as long as the gap is dealt out over the gap."""
    storage, length = drawing.storage, sources.settings.length
    have, room = _counts(drawing, inner, outer)
    gap = outer if inner is None else cleared(~inner, length) if outer is None else outer & ~inner
    if not room:
        return gap
    storage.check_memory(1, length, 24)
    part = min(1.0, max(0.0, (share * length - have) / room))
    (dealt,) = drawing.planes(
        Single(replace(sources, settings=replace(sources.settings, length=room)), [1 - part, part])
    )
    bits = unpacked(storage.backend.to_host(gap)).view(bool)
    bits[bits] = unpacked(storage.backend.to_host(dealt))[:room]
    return storage.own(packed(bits))


@dataclass(frozen=True, eq=False)
class Around:
    """New sources, whose streams fill in around the planes of an array whose own sources are not known."""

    sources: Sources
    array: StreamData

    def rearranged(self, change: Rearrangement) -> "Around":
        return Around(self.sources.rearranged(change), self.array.rearranged(change))

    def dimensions(self) -> None:
        return None

    def broadcast(self, shape: tuple[int, ...]) -> "Around":
        return Around(
            self.sources.broadcast(shape), replace(self.array, planes=self.array.spread(shape, self.array.planes))
        )

    def nested(self, shares: np.ndarray, drawing: Drawing) -> Plane:
        """Draws a plane with these probabilities that nests, element by element, with the array's planes.

        Each stream holds the next smaller plane of the array, and some of what the next larger one adds.
        """
        storage, length = drawing.storage, self.array.length
        counts = [drawing.ones(plane) for plane in self.array.planes]
        inner = self.array.planes[0] & np.uint64(0)
        outer = cleared(~inner, length)
        for plane, ones in zip(self.array.planes, counts, strict=True):
            mask = storage.own(-(ones / length <= shares)[..., None].astype(np.uint64))
            inner, outer = inner | (plane & mask), outer & (plane | mask)
        gap = outer & ~inner
        have, room = drawing.ones(inner), drawing.ones(gap)
        if not self.sources.settings.encoding.has_exact_counts or not shares.size:
            parts = np.asarray(np.clip((shares * length - have) / np.maximum(room, 1), 0, 1))
            return inner | (gap & drawing.planes(Compared(self.sources, [parts]))[0])
        generators = Generators(self.sources, storage.kernels, self.sources.of(np.arange(shares.size)))
        wanted = np.clip(generators.counts(shares.ravel()) - have.ravel(), 0, room.ravel())
        added = storage.kernels.empty(gap.shape)
        generators.filler(generators.ranked(wanted, within=storage.flat(gap))[None])(0, added)
        return inner | (gap & added)
