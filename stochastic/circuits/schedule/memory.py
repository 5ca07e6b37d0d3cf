"""What delays and loops keep from one window to the next.

Each group of copies has an array for each delay and loop, laid out as its kernels need it. A checkpoint holds the same
bits by the graph's own elements, so that it doesn't depend on the groups: the last words of a delayed signal, and a
byte for each digit of a register.
"""

from collections.abc import Callable, Iterator
from types import ModuleType

import numpy as np

from stochastic.circuits.schedule.loops import Looped, Register
from stochastic.circuits.schedule.steps import Delay, Schedule
from stochastic.circuits.stored.planes import packed, unpacked, words_for
from stochastic.core.program.streams import Plane


def bits_of(step: Delay | Looped) -> int:
    """Gives the number of bits that a step keeps for one copy."""
    if isinstance(step, Delay):
        return 64 * step.given.size * max(step.first_rows)
    return step.loop.flip_flops * step.loop.lanes


def delayer(step: Delay, arrays: ModuleType) -> Callable[[Plane, Plane, int], None]:
    """Gives the function that runs a delay on a window. It takes the same arguments as a loop's kernel."""
    given = arrays.asarray(step.given.ravel())
    depth = max(step.first_rows)

    def run(rows: Plane, kept: Plane, positions: int) -> None:
        words = rows.shape[-1]
        line = arrays.concatenate([kept, rows.take(given, axis=0)], axis=-1)
        for earlier, first in step.first_rows.items():
            rows[first : first + len(given)] = line[..., depth - earlier : depth - earlier + words]
        kept[...] = line[..., words:]

    return run


def scattered(schedule: Schedule, whole: list[np.ndarray] | None, copies: range) -> list[np.ndarray]:
    """Gives the memory of some copies from a checkpoint's arrays. If `whole` is None, it is that at position 0."""
    saved: Iterator[np.ndarray] = iter(whole or ())
    kept = []
    for step in schedule.memories:
        if isinstance(step, Delay):
            kept.append(_delayed_words(step, next(saved, None), copies))
            continue
        registers = [
            _saved_digits(x, next(saved), copies) if whole else _first_digits(x, schedule.values[x.number], copies)
            for x in step.registers
        ]
        kept.append(np.concatenate([digits.reshape(-1, digits.shape[-1]) for digits in registers]))
    return [np.ascontiguousarray(array) for array in kept]


def _delayed_words(step: Delay, saved: np.ndarray | None, copies: range) -> np.ndarray:
    shape = (step.given.size, len(copies), max(step.first_rows))
    if saved is None:
        return np.zeros(shape, np.uint64)
    return saved[step.placement.elements(_numbers(copies))].swapaxes(1, 2).reshape(shape)


def _first_digits(register: Register, start: np.ndarray, copies: range) -> np.ndarray:
    """Gives a register's flip-flops at its start, by the loop's element, digit and word of lanes."""
    elements, lanes = register.elements.shape
    if start.size == 1:
        digits = start.item() >> np.arange(register.digits)[:, None] & 1
        return np.broadcast_to(-digits.astype(np.uint64), (elements, register.digits, words_for(lanes * len(copies))))
    by_element = np.ascontiguousarray(register.placement.by_copy(start, copies).T)
    by_lane = by_element.take(register.elements, axis=0).reshape(elements, -1)
    return np.stack([packed((by_lane >> place & 1) > 0) for place in range(register.digits)], axis=1)


def _saved_digits(register: Register, saved: np.ndarray, copies: range) -> np.ndarray:
    return packed(saved[_elements(register, copies)].swapaxes(1, 2) > 0)


def _numbers(copies: range) -> np.ndarray:
    return np.arange(copies.start, copies.stop)


def _elements(register: Register, copies: range) -> np.ndarray:
    """Gives a register's flat elements over all repeats, by the loop's element and lane."""
    first = register.placement.first[register.elements]
    return (first[..., None] + register.placement.offsets(_numbers(copies))).reshape(len(first), -1)


def _by_copy(step: Delay | Looped, kept: np.ndarray, copies: int) -> np.ndarray:
    """Gives a step's memory with the copies along the last axis."""
    if isinstance(step, Delay):
        return kept.swapaxes(1, 2)
    return unpacked(kept, step.loop.lanes * copies).reshape(len(kept), -1, copies)


def _as_kept(step: Delay | Looped, by_copy: np.ndarray) -> np.ndarray:
    """Undoes `_by_copy`."""
    kept = by_copy.swapaxes(1, 2) if isinstance(step, Delay) else packed(by_copy.reshape(len(by_copy), -1) > 0)
    return np.ascontiguousarray(kept)


def part_of(schedule: Schedule, kept: list[np.ndarray], copies: int, part: slice) -> list[np.ndarray]:
    """Gives the memory of some of a group's copies."""
    return [_as_kept(x, _by_copy(x, own, copies)[..., part]) for x, own in zip(schedule.memories, kept, strict=True)]


def joined(schedule: Schedule, groups: list[tuple[list[np.ndarray], int]]) -> list[np.ndarray]:
    """Gives the memory of one group that is made of these. Each comes with its number of copies."""
    return [
        _as_kept(step, np.concatenate([_by_copy(step, kept[number], copies) for kept, copies in groups], axis=-1))
        for number, step in enumerate(schedule.memories)
    ]


def gathered(schedule: Schedule, groups: dict[range, list[np.ndarray]], repeats: int) -> list[np.ndarray]:
    """Gives a checkpoint's arrays, by flat element and digit, from the memory of every group."""
    found: list[np.ndarray] = []
    for number, step in enumerate(schedule.memories):
        own = {copies: kept[number] for copies, kept in groups.items()}
        found += [_whole_delay(step, own, repeats)] if isinstance(step, Delay) else _whole_registers(step, own, repeats)
    return found


def _whole_delay(step: Delay, groups: dict[range, np.ndarray], repeats: int) -> np.ndarray:
    whole = np.empty((repeats * step.placement.size, step.given.shape[1], max(step.first_rows)), np.uint64)
    for copies, kept in groups.items():
        words = kept.reshape(*step.given.shape, len(copies), -1).swapaxes(1, 2)
        whole[step.placement.elements(_numbers(copies))] = words
    return whole


def _whole_registers(step: Looped, groups: dict[range, np.ndarray], repeats: int) -> Iterator[np.ndarray]:
    first = 0
    for register in step.registers:
        stop = first + len(register.elements) * register.digits
        whole = np.empty((repeats * register.placement.size, register.digits), np.uint8)
        for copies, kept in groups.items():
            elements = _elements(register, copies)
            bits = unpacked(kept[first:stop], elements.shape[1])
            whole[elements] = bits.reshape(len(elements), register.digits, -1).swapaxes(1, 2)
        yield whole
        first = stop
