"""Launches the kernels for stored streams. Gates and counts of ones are CuPy's own array operations."""

from collections.abc import Sequence
from functools import cache
from weakref import WeakKeyDictionary

import numpy as np

from stochastic.core.program.draws import shuffle
from stochastic.core.program.streams import DIGITS, OUTPUT_BITS, QUAD, Kind, Numbers, Plane, StepTable, StreamKernels

from ..device import CudaDevice
from ..library import library

_ADDED_AT_ONCE = 2**14  # by each thread, so that a launch ends within milliseconds


@cache
def source(file: str, **more: object) -> str:
    """The CUDA source of a file in this folder, with these further constants."""
    constants = {"NUMBER_DIGITS": DIGITS, "OUTPUT_BITS": OUTPUT_BITS, "QUAD": QUAD, **more}
    return "".join(f"#define {name} {value}\n" for name, value in constants.items()) + library(f"streams/{file}")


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
        rows = np.arange(thresholds.size)
        own = {"places": rows if places is None else places, "sources": rows // thresholds.shape[1]}
        self._draw("below", numbers, out, len(rows), first_word, thresholds=thresholds, **own)

    def digits(self, numbers: Numbers, out: Plane, first_word: int = 0) -> None:
        self._draw("digits", numbers, out, out.shape[1], first_word, count=len(out))

    def _draw(self, name: str, numbers: Numbers, out: Plane, rows: int, first_word: int, **own: object) -> None:
        if numbers not in self._uploaded:
            self._uploaded[numbers] = [self.backend.upload(x) for x in (numbers.records, numbers.table)]
        records, table = self._uploaded[numbers]
        quad_bits = ((out.shape[-1] - 1) // QUAD).bit_length()
        self.backend.function(_source_for(numbers.kind), name)(
            rows << quad_bits,
            out=out,
            records=records,
            table=table,
            rows=rows,
            words=out.shape[-1],
            stride=records.shape[1],
            key=numbers.key,
            identity=numbers.identity,
            first_quad=first_word // QUAD,
            quad_bits=quad_bits,
            **own,
        )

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
