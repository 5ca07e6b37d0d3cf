"""Nests a single stream between those that were made before it.

The planes of a group of correlated streams are nested by rising probability. A new one holds the next smaller plane,
and a random part of what the next larger one adds. The group keeps only how each plane was made, and draws again those
that the user has dropped, so its memory doesn't grow with its members.
"""

from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from stochastic.program.streams import Plane
from stochastic.streams.data import Rearrangement, StreamData
from stochastic.streams.planes import cleared, packed, unpacked, words_for
from stochastic.streams.settings import Settings
from stochastic.streams.single import draw


class _SharedSource:
    """A source that every element of an array shares, so that indexing leaves it as it is."""

    def rearranged(self, change: Rearrangement) -> Any:
        return self

    def dimensions(self) -> None:
        return None


@dataclass(eq=False)
class SingleSource(_SharedSource):
    """A stream straight from a source. Its group is made when the first stream is nested with it."""

    settings: Settings
    source: int
    masses: Sequence[float]
    group: "CorrelatedGroup | None" = None


@dataclass(frozen=True)
class _Member:
    """How to make one plane: take level `level` of `whole`, or fill in between `inner` and `outer` from a source."""

    share: float
    whole: SingleSource | StreamData | None = None
    level: int = 0
    settings: Settings | None = None
    source: int = 0
    inner: int | None = None  # members' numbers; None is the plane of zeros, or of ones
    outer: int | None = None

    @property
    def bounds(self) -> list[int]:
        return [number for number in (self.inner, self.outer) if number is not None]


class CorrelatedGroup(_SharedSource):
    def __init__(self, whole: SingleSource | StreamData, planes: Sequence[Plane], shares: Sequence[float]) -> None:
        # While every member comes from one source's numbers, new members can too.
        self.source = (whole.settings, whole.source) if isinstance(whole, SingleSource) else None
        self._members: list[_Member] = []
        self._shares: list[float] = []  # rising
        self._numbers: list[int] = []  # the member with each of those shares
        self._alive: WeakValueDictionary[int, Plane] = WeakValueDictionary()
        self._recent: list[Plane] = []  # the last plane and its bounds, so that a sweep of values redraws nothing
        self.add(whole, planes, shares)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_alive": None, "_recent": []}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _alive=WeakValueDictionary())

    def add(self, whole: SingleSource | StreamData, planes: Sequence[Plane], shares: Sequence[float]) -> None:
        """Takes in the planes of a stream that already nests with all members."""
        for level, (plane, share) in enumerate(zip(planes, shares, strict=True)):
            self._join(_Member(share, whole, level), plane)

    def nested(self, share: float, settings: Settings, new_source: Callable[[], int]) -> Plane:
        """A plane of this probability that nests with all members. It becomes one."""
        self.source = None
        place = bisect_left(self._shares, share)
        if self._shares[place : place + 1] == [share]:
            self._recent = [self._plane(self._numbers[place])]
            return self._recent[0]
        inner = self._numbers[place - 1] if place else None
        outer = self._numbers[place] if place < len(self._numbers) else None
        bounds = {number: self._plane(number) for number in (inner, outer) if number is not None}
        low, high = _bounding_planes(settings, bounds.get(inner), bounds.get(outer))  # type: ignore[arg-type]
        is_full = settings.encoding == "non-bernoulli" and not settings.storage.kernels.ones(high & ~low)
        member = _Member(share, settings=settings, source=0 if is_full else new_source(), inner=inner, outer=outer)
        plane = self._made(member, bounds)
        self._join(member, plane)
        self._recent = [plane, *bounds.values()]
        return plane

    def _join(self, member: _Member, plane: Plane) -> None:
        place = bisect_left(self._shares, member.share)
        self._shares.insert(place, member.share)
        self._numbers.insert(place, len(self._members))
        self._alive[len(self._members)] = plane
        self._members.append(member)

    def _plane(self, wanted: int) -> Plane:
        """A member's plane. If it is gone, it is made again, after those of its bounds that are gone too."""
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
        for number in sorted(missing):  # bounds are older than what lies between them
            held[number] = self._alive[number] = self._made(self._members[number], held)
            for bound in self._members[number].bounds:
                uses[bound] -= 1
                if not uses[bound]:
                    del held[bound]
        return held[wanted]

    def _made(self, member: _Member, planes: dict[Any, Plane]) -> Plane:
        whole, settings = member.whole, member.settings
        if isinstance(whole, StreamData):
            return whole.planes[member.level]
        if isinstance(whole, SingleSource):
            return draw(whole.settings, whole.masses, whole.source, whole.settings.length)[member.level]
        assert settings is not None
        inner, outer = _bounding_planes(settings, planes.get(member.inner), planes.get(member.outer))
        gap = outer & ~inner
        if settings.encoding == "non-bernoulli":
            return inner | _dealt_out(settings, member, inner, gap)
        low = 0.0 if member.inner is None else self._members[member.inner].share
        high = 1.0 if member.outer is None else self._members[member.outer].share
        part = (member.share - low) / (high - low)
        return inner | (gap & draw(settings, [1 - part, part], member.source, settings.length)[0])


def shares_above(masses: Sequence[float]) -> list[float]:
    """P(state > j) for each j, added from the top state down."""
    return list(accumulate(masses[:0:-1]))[::-1]


def group_of(stream: StreamData) -> CorrelatedGroup:
    """The group of a single stream, or of an array that was nested with one."""
    source = stream.source
    if isinstance(source, CorrelatedGroup):
        return source
    if isinstance(source, SingleSource):
        if source.group is None:
            whole = SingleSource(source.settings, source.source, source.masses)
            planes = (
                draw(source.settings, source.masses, source.source, stream.length) if stream.shape else stream.planes
            )
            source.group = CorrelatedGroup(whole, planes, shares_above(source.masses))
        return source.group
    # A stream out of a gate has no known probabilities, so its own shares stand for them. It can't be drawn again.
    shares = [int(stream.ones(plane)) / stream.length for plane in stream.planes]
    stream.source = CorrelatedGroup(
        StreamData(stream.length, stream.storage, stream.planes, stream.top), stream.planes, shares
    )
    return stream.source


def _bounding_planes(settings: Settings, inner: Plane | None, outer: Plane | None) -> tuple[Plane, Plane]:
    if inner is None or outer is None:
        nothing = settings.storage.backend.arrays.zeros(words_for(settings.length), np.uint64)
        inner = nothing if inner is None else inner
        outer = cleared(~nothing, settings.length) if outer is None else outer
    return inner, outer


def _dealt_out(settings: Settings, member: _Member, inner: Plane, gap: Plane) -> Plane:
    """An exact count among the gap's positions: a stream as long as the gap, dealt out over them on the host."""
    storage = settings.storage
    room = int(storage.kernels.ones(gap))
    if not room:
        return gap
    storage.check_memory(1, settings.length, 24)
    part = min(1.0, max(0.0, (member.share * settings.length - int(storage.kernels.ones(inner))) / room))
    dealt = draw(settings, [1 - part, part], member.source, room)[0]
    bits = unpacked(storage.backend.to_host(gap)).view(bool)
    bits[bits] = unpacked(storage.backend.to_host(dealt))[:room]
    return storage.own(packed(bits))
