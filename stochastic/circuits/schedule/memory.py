"""What delays and loops keep from one window to the next.

Each group of copies has an array for each of them, as its kernels need it. A checkpoint has the same by the graph's own
elements, however they were grouped: a delayed signal's last words, and a bit for each digit of a register.
"""

from collections.abc import Callable, Iterator
from types import ModuleType

import numpy as np

from stochastic.circuits.schedule.loops import Looped, Register
from stochastic.circuits.schedule.schedule import Delay, Schedule
from stochastic.circuits.stored.planes import packed, unpacked, words_for
from stochastic.core.program.streams import Plane


def bits_of(step: Delay | Looped) -> int:
    """In one copy."""
    if isinstance(step, Delay):
        return 64 * step.given.size * max(step.first_rows)
    return step.loop.flip_flops * step.loop.outputs.shape[1]


def delayer(step: Delay, arrays: ModuleType) -> Callable[[Plane, Plane, int], None]:
    given, depth = arrays.asarray(step.given.ravel()), max(step.first_rows)

    def run(rows: Plane, kept: Plane, positions: int) -> None:
        line, words = arrays.concatenate([kept, rows.take(given, axis=0)], axis=-1), rows.shape[-1]
        for earlier, first in step.first_rows.items():
            rows[first : first + len(given)] = line[..., depth - earlier : depth - earlier + words]
        kept[...] = line[..., words:]

    return run


def _elements(register: Register, copies: range) -> np.ndarray:
    """Its flat elements over all repeats, by the loop's element and lane."""
    placement = register.placement._replace(first=register.placement.first[register.elements].ravel())
    return placement.elements(np.arange(copies.start, copies.stop)).reshape(len(register.elements), -1)


def scattered(schedule: Schedule, whole: list[np.ndarray] | None, copies: range) -> list[np.ndarray]:
    """The memory of some copies, from that of a checkpoint, or as it starts."""
    saved: Iterator[np.ndarray] = iter(whole or ())

    def digits(register: Register) -> np.ndarray:
        places, start = np.arange(register.digits)[:, None], register.start
        if whole:
            return packed(next(saved)[_elements(register, copies)].swapaxes(1, 2) > 0)
        if any(start.strides) and start.min() < start.max():
            own = np.ascontiguousarray(start).take(_elements(register, copies), mode="wrap")
            return np.stack([packed(own >> place & 1 > 0) for place in range(register.digits)], axis=1)
        shape = (len(register.elements), register.digits, words_for(register.elements.shape[1] * len(copies)))
        return np.broadcast_to(-(int(start.flat[0]) >> places & 1).astype(np.uint64), shape)

    def own(step: Delay | Looped) -> np.ndarray:
        if isinstance(step, Looped):
            return np.concatenate([x.reshape(-1, x.shape[-1]) for x in map(digits, step.registers)])
        shape = (step.given.size, len(copies), max(step.first_rows))
        if not whole:
            return np.zeros(shape, np.uint64)
        return next(saved)[step.placement.elements(np.arange(copies.start, copies.stop))].swapaxes(1, 2).reshape(shape)

    return [np.ascontiguousarray(own(step)) for step in schedule.memories]


def gathered(schedule: Schedule, groups: dict[range, list[np.ndarray]], repeats: int) -> list[np.ndarray]:
    """A checkpoint's arrays, by flat element and digit, from the memory of every group."""
    found: list[np.ndarray] = []
    for number, step in enumerate(schedule.memories):
        if isinstance(step, Delay):
            whole = np.empty((repeats * step.placement.size, step.given.shape[1], max(step.first_rows)), np.uint64)
            for copies, kept in groups.items():
                words = kept[number].reshape(*step.given.shape, len(copies), -1).swapaxes(1, 2)
                whole[step.placement.elements(np.arange(copies.start, copies.stop))] = words
            found.append(whole)
            continue
        first = 0
        for register in step.registers:
            rows = slice(first, first := first + len(register.elements) * register.digits)
            bits = np.empty((repeats * register.placement.size, register.digits), np.uint8)
            for copies, kept in groups.items():
                elements = _elements(register, copies)
                own = unpacked(kept[number][rows])[:, : elements.shape[1]]
                bits[elements] = own.reshape(len(elements), register.digits, -1).swapaxes(1, 2)
            found.append(bits)
    return found
