"""Renders and launches a small loop: a thread for each lane, with its registers as machine integers.

A `WordLoop` goes in. Its step comes out as straight-line code, which small_loop.cuh wraps in the reading and writing.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from stochastic.core.program.circuits import STRIDE, Loop, LoopKernel, Word, WordLoop
from stochastic.core.program.ops import FORMS
from stochastic.core.program.streams import Plane

from ..device import CudaDevice
from ..library import filled_in
from ..render import Expression
from ..timing import Effort

_THREADS = 128
_MOST_WIRES = 64  # each input and output takes two or more of a thread's registers
_MOST_REGISTERS = 100  # of the loop; with more, a thread would spill some
_MOST_ENTRIES = 4096  # of all look-up tables, which lie in shared memory
_MOST_UNROLLED_WORDS = 1024  # so many operations compile in about a second
_MOST_GROUP = 16  # wires that are transposed together
_PIECE_REGISTERS = 64  # for the positions that a thread reads at once, over all its wires

# One line for each operation on whole numbers. It takes the word's setting, and then the names of its operands.
OPERATIONS: dict[str, Callable[..., str]] = {
    "add": lambda _, a, b: f"(Unsigned){a} + {b}",
    "subtract": lambda _, a, b: f"(Unsigned){a} - {b}",
    "multiply": lambda _, a, b: f"(Unsigned){a} * {b}",
    "scale": lambda k, a: f"(Unsigned){a} * {_number(k)}",
    "absolute": lambda _, a: f"{a} < 0 ? 0 - (Unsigned){a} : {a}",
    "less": lambda _, a, b: f"{a} < {b}",
    "equal": lambda _, a, b: f"{a} == {b}",
    "where": lambda _, c, a, b: f"{c} ? {a} : {b}",
    "minimum": lambda _, a, b: f"least({a}, {b})",
    "maximum": lambda _, a, b: f"greatest({a}, {b})",
    "clip": lambda _, a, low, high: f"least(greatest({a}, {low}), {high})",
    "bit": lambda place, a: f"(i64){a} >> {min(place, 63)} & 1",
    "floor_divide": lambda k, a: f"floor_divide<{k}ull>({a})",
    "remainder": lambda k, a: f"{a} - (Unsigned)floor_divide<{k}ull>({a}) * {_number(k)}",
    "lookup": lambda place, a: f"look_up(tables + {place.start}, {len(place)}, {a})",
    "bitwise_and": lambda _, a, b: f"{a} & {b}",
    "bitwise_or": lambda _, a, b: f"{a} | {b}",
    "bitwise_xor": lambda _, a, b: f"{a} ^ {b}",
    "form": lambda number, *bits: f"{FORMS[number](*map(Expression, bits))} & 1",
}


def _number(value: int) -> str:
    """A literal of the type Number. Sums and products wrap around, so only its low bits matter to them."""
    return f"(Number){int(value) % 2**64}ull"


def _tables(step: WordLoop) -> dict[Any, range]:
    """Where the entries of each look-up table lie, when they are put end to end."""
    places, size = {}, 0
    for word in step.words:
        table: Any = word.setting
        if word.name == "lookup" and table not in places:
            places[table] = range(size, size + len(table.entries))
            size += len(table.entries)
    return places


def _pieces(first: int, count: int, group: int) -> Iterator[tuple[int, int, int, int]]:
    """Cuts a field of wires at the borders of groups: each piece's group, its place there, its place in the field,
    and its mask."""
    done = 0
    while done < count:
        number, place = divmod(first + done, group)
        size = min(count - done, group - place)
        yield number, place, done, 2**size - 1
        done += size


class SmallLoop:
    """The kernel of one small loop."""

    def __init__(self, loop: Loop, step: WordLoop) -> None:
        self._loop, self._step, self._tables = loop, step, _tables(step)
        inputs, outputs = len(loop.inputs), len(loop.outputs)
        self._unrolled = min(32, 1 << max(1, _MOST_UNROLLED_WORDS // len(step.words)).bit_length() - 1)
        self._groups = [min(self._unrolled, _MOST_GROUP, 1 << max(0, n - 1).bit_length()) for n in (inputs, outputs)]
        self._parts = next(n for n in (4, 2, 1) if n * (inputs + outputs) <= _PIECE_REGISTERS)
        self._is_narrow = all(word.low >= -(2**31) and word.high < 2**31 for word in step.words)

    @classmethod
    def of(cls, loop: Loop) -> "SmallLoop | None":
        """None unless the loop is small enough for a thread."""
        step = loop.in_words
        if step is None or len(loop.inputs) + len(loop.outputs) > _MOST_WIRES or len(step.memory) > _MOST_REGISTERS:
            return None
        return cls(loop, step) if sum(map(len, _tables(step).values())) <= _MOST_ENTRIES else None

    def efforts(self, lanes: int) -> list[Effort]:
        """An estimate for one step. Transposing takes about half an instruction for each wire."""
        wires = len(self._loop.inputs) + len(self._loop.outputs)
        each = len(self._step.words) * (1 if self._is_narrow else 2) + wires * max(0.5, 2 / self._groups[0])
        threads = -(-lanes // 32) * 32
        waits = 1 / (32 * self._parts)
        return [Effort(each * threads, wires * lanes / 8, each * min(threads, _THREADS), each, waits=waits)]

    @cached_property
    def source(self) -> str:
        step, loop = self._step, self._loop
        constants = {
            "Number": "int" if self._is_narrow else "i64",
            "Unsigned": "u32" if self._is_narrow else "u64",
            "INPUTS": len(loop.inputs),
            "OUTPUTS": len(loop.outputs),
            "REGISTERS": len(step.memory),
            "ENTRIES": sum(map(len, self._tables.values())),
            "INPUT_GROUP": self._groups[0],
            "OUTPUT_GROUP": self._groups[1],
            "UNROLLED": self._unrolled,
            "PARTS": self._parts,
        }
        lines = [f"const Number v{number} = {self._expression(word)};" for number, word in enumerate(step.words)]
        first = 0
        for number, bits in step.outputs:
            for group, place, done, mask in _pieces(first, bits, self._groups[1]):
                lines.append(f"made[{group}] |= (u32)((i64)v{number} >> {done} & {mask}) << {place};")
            first += bits
        lines += [f"registers[{i}] = v{number};" for i, (number, _) in enumerate(step.memory)]
        digits = [(i, weight) for i, (_, weights) in enumerate(step.memory) for weight in weights]
        recalls = [
            f"flip_flops.recall({n}, registers[{i}], {_number(weight)});" for n, (i, weight) in enumerate(digits)
        ]
        keeps = [
            f"flip_flops.keep({n}, registers[{i}] & {_number(abs(weight))});" for n, (i, weight) in enumerate(digits)
        ]
        return filled_in("circuits/small_loop.cuh", constants, STEP=lines, RECALL_ALL=recalls, KEEP_ALL=keeps)

    def _expression(self, word: Word) -> str:
        setting: Any = word.setting
        if word.name == "constant":
            return _number(word.low)
        if word.name == "register":
            return f"registers[{setting}]"
        if word.name == "input":
            pieces = _pieces(setting[0], setting[1], self._groups[0])
            return " | ".join(
                f"(Unsigned)(given[{n}] >> {place} & {mask}) << {done}" for n, place, done, mask in pieces
            )
        if word.name == "lookup":
            setting = self._tables[setting]
        return OPERATIONS[word.name](setting, *(f"v{number}" for number in word.operands))

    def on(self, device: CudaDevice) -> Callable[[int], LoopKernel]:
        loop, kernel = self._loop, device.function(self.source, "small_loop")
        wires = device.kept(loop.memo, "wires", lambda: {"wires": np.concatenate([loop.inputs, loop.outputs])})
        entries = np.concatenate([np.zeros(0, np.int64), *(table.entries for table in self._tables)], dtype=np.int64)
        fixed = {"entries": loop.memo.made((device, "entries"), lambda: device.upload(entries)), **wires}
        most_blocks = self.efforts(_THREADS)[0].times(STRIDE).side_by_side().per_launch(device.multiprocessors)

        def for_group(copies: int) -> LoopKernel:
            lanes = loop.lanes * copies
            at_once = min(lanes, most_blocks * _THREADS)
            span = self.efforts(at_once)[0].per_launch(device.multiprocessors, STRIDE)

            def run(rows: Plane, memory: Plane, steps: int) -> None:
                sizes = {"elements": loop.lanes, "copies": copies, "words": rows.shape[-1]}
                sizes["memory_words"] = memory.shape[1]
                for lane, first in product(range(0, lanes, at_once), range(0, steps, span)):
                    part = {"first_lane": lane, "first_step": first, "steps": min(span, steps - first)}
                    kernel(min(at_once, lanes - lane), rows=rows, memory=memory, **sizes, **part, **fixed)

            return run

        return for_group
