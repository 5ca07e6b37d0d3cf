"""Launches the kernels for stored streams. Gates and counts of ones are CuPy's own array operations."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from stochastic.core.program.draws import shuffle
from stochastic.core.program.streams import (
    DIGITS,
    OUTPUT_BITS,
    QUAD,
    Kind,
    Numbers,
    Plane,
    StepTable,
    StreamKernels,
    tiles,
)

from ..device import CudaDevice, LastUpload
from ..library import library
from ..timing import Effort

_ADDED_AT_ONCE = 2**14  # by each thread, so that a launch ends within milliseconds
_MOST_THREADS = 2**31  # A launch numbers its threads in 32 bits.
COMPARED_DIGITS = 14  # On average, so many settle all the comparisons of a warp's 8,192 positions.
# The instructions to start on a quad, and those for each digit of its numbers. The emulator counted them.
_QUAD_INSTRUCTIONS = {
    Kind.RANDOM: (200, 115),
    Kind.SOBOL: (100, 300),
    Kind.LFSR: (950, 600),
    Kind.SHUFFLED: (54_000, 3000),
}


class _DeviceNumbers(NamedTuple):
    """`Numbers` on the device. A run draws window after window with the same thresholds, so those are kept too."""

    records: Plane
    table: Plane
    thresholds: LastUpload
    places: LastUpload


def quad_effort(kind: Kind, digits: int) -> Effort:
    """Estimates a thread's work on so many digits of one quad. It leaves out the writing, which is the caller's."""
    start, each_digit = _QUAD_INSTRUCTIONS[kind]
    return Effort(start + digits * each_digit, 0)


@cache
def source(file: str, **more: object) -> str:
    """The CUDA source of a file in this folder, with these further constants."""
    constants = {"NUMBER_DIGITS": DIGITS, "OUTPUT_BITS": OUTPUT_BITS, "QUAD": QUAD, **more}
    return "".join(f"#define {name} {value}\n" for name, value in constants.items()) + library(f"streams/{file}")


@cache
def _source_for(kind: Kind) -> str:
    fields = {f"SHUFFLE_{field.name}": field.value for field in shuffle.Field}
    return source("kernels.cuh", DIGITS_OF=f"{kind.name.title()}Digits", SHUFFLE_ROUNDS=shuffle.ROUNDS, **fields)


class CudaKernels(StreamKernels):
    backend: CudaDevice

    def __init__(self, backend: CudaDevice) -> None:
        super().__init__(backend)
        self._uploaded: WeakKeyDictionary[StepTable | Numbers, Plane] = WeakKeyDictionary()

    def parallelism(self, table: StepTable, words: int) -> tuple[int, int]:
        return 2**14, 1024

    def below(
        self,
        numbers: Numbers,
        thresholds: np.ndarray,
        out: Plane,
        first_word: int = 0,
        places: np.ndarray | None = None,
    ) -> None:
        kept = self._on_device(numbers)
        own = {"thresholds": kept.thresholds(thresholds), "each": thresholds.shape[1], "has_places": places is not None}
        own["places"] = own["thresholds"] if places is None else kept.places(places)
        self._draw("below", numbers, out, thresholds.size, first_word, COMPARED_DIGITS, **own)

    def digits(self, numbers: Numbers, out: Plane, first_word: int = 0) -> None:
        count, rows, _ = out.shape
        self._draw("digits", numbers, out, rows, first_word, count, all_rows=rows, count=count)

    def _on_device(self, numbers: Numbers) -> _DeviceNumbers:
        if numbers not in self._uploaded:
            records, table = map(self.backend.upload, (numbers.records, numbers.table))
            self._uploaded[numbers] = _DeviceNumbers(records, table, LastUpload(self.backend), LastUpload(self.backend))
        kept: _DeviceNumbers = self._uploaded[numbers]
        return kept

    def _draw(
        self, name: str, numbers: Numbers, out: Plane, rows: int, first_word: int, digits: int, **own: object
    ) -> None:
        kernel, kept = self.backend.function(_source_for(numbers.kind), name), self._on_device(numbers)
        own |= {"records": kept.records, "table": kept.table, "stride": numbers.records.shape[1]}
        own |= {"key": numbers.key, "identity": numbers.identity, "out_quad": first_word // QUAD}
        at_once = min(_MOST_THREADS, quad_effort(numbers.kind, digits).per_launch(self.backend.multiprocessors))
        for some, quads in tiles(rows, -(-out.shape[-1] // QUAD), at_once):
            sizes = {"rows": some.stop - some.start, "quads": quads.stop - quads.start}
            firsts = {"first_row": some.start, "first_quad": quads.start}
            kernel(sizes["rows"] * sizes["quads"], out=out, words=out.shape[-1], **sizes, **firsts, **own)

    def add(self, plane: Plane) -> Plane:
        outer, count, inner = plane.shape
        out = self.backend.arrays.zeros((count.bit_length(), outer, inner), np.uint64)
        word_bits = (inner - 1).bit_length()
        for start in range(0, count, _ADDED_AT_ONCE):
            self.backend.function(_source_for(Kind.RANDOM), "add")(
                outer << word_bits,
                out=out,
                plane=plane,
                outer=outer,
                count=count,
                inner=inner,
                start=start,
                stop=min(count, start + _ADDED_AT_ONCE),
                digits=len(out),
                word_bits=word_bits,
            )
        return out

    def step(
        self,
        table: StepTable,
        inputs: Sequence[Plane],
        outputs: Plane,
        firsts: np.ndarray,
        words: int,
        states: np.ndarray,
    ) -> np.ndarray:
        if table not in self._uploaded:
            self._uploaded[table] = self.backend.upload(table.entries)
        ends = self.backend.arrays.empty(len(firsts), np.int64)
        text = source("machine.cuh", INPUTS=table.inputs, OUTPUTS=table.outputs, SPAN=table.span)
        names = [f"input_{p}" for p in range(table.inputs)]
        text = text.replace("INPUT_PARAMETERS", ", ".join(f"const u64* {name}" for name in names))
        text = text.replace("INPUT_NAMES", ", ".join(names))
        self.backend.function(text, "run_machine")(
            len(firsts),
            ends=ends,
            entries=self._uploaded[table],
            **dict(zip(names, inputs, strict=True)),
            outputs=outputs,
            firsts=firsts,
            states=states,
            plane_words=outputs.shape[1],
            words=words,
            pieces=len(firsts),
        )
        return self.backend.to_host(ends)
