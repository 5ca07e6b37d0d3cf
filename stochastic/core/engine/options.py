"""The options of a sampled run, checked and with their defaults filled in."""

import os
from collections.abc import Sequence
from dataclasses import dataclass

from stochastic.core.engine.backends import AUTO, BACKENDS, may_be_gpu
from stochastic.core.errors import InputError
from stochastic.core.program.draws import lfsr
from stochastic.core.program.encodings import BERNOULLI, ENCODINGS, Encoding, encoding_named
from stochastic.core.program.ops import MAX_LENGTH
from stochastic.core.values.options import items_of, one_of, real_number, whole_number

DEFAULT_LENGTH = 2**24
MAX_REPLICATES = 2**20
_REPLICATES = 16  # the default for a sequence, whose error is measured between replicates


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(init=False)
class Sampling:
    """How to sample. The constructor takes values as users write them, with None for the default."""

    length: int | None  # None leaves it to the analysis
    seed: int | None  # None until a `Sampler` draws one
    backend: str
    threads: int | None  # None for all usable cores
    encoding: Encoding
    replicates: int
    confidence: float
    checkpoint: str | os.PathLike[str] | None
    scheduler: object  # None, "local", an address or a Dask client
    devices: tuple[int, ...] | None  # GPU numbers

    def __init__(
        self,
        *,
        length: float | str | None = None,
        seed: int | str | None = None,
        backend: str | None = None,
        threads: int | str | None = None,
        encoding: Encoding | str | None = None,
        replicates: int | str | None = None,
        lfsr_width: int | str | None = None,
        confidence: float | str | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        scheduler: object = None,
        devices: Sequence[int] | int | str | None = None,
    ) -> None:
        self.length = None if length is None else whole_number("length", length, 1, MAX_LENGTH)
        self.seed = None if seed is None else whole_number("seed", seed, 0, 2**64 - 1)
        self.backend = AUTO if backend is None else one_of("backend", backend, BACKENDS)
        self.threads = None if threads is None else whole_number("threads", threads, 1, 4096)
        self.encoding = encoding if isinstance(encoding, Encoding) else _encoding(encoding, lfsr_width)
        if replicates is None:
            replicates = min(_REPLICATES, self.length or _REPLICATES) if self.encoding.is_sequence else 1
        self.replicates = whole_number("replicates", replicates, 1, MAX_REPLICATES)
        self.confidence = 0.95 if confidence is None else real_number("confidence", confidence, 0, 1)
        self.checkpoint, self.scheduler = checkpoint, scheduler
        self.devices = None if devices is None else _device_numbers(devices)
        if self.replicates > (self.length or DEFAULT_LENGTH):
            raise InputError(
                f"{self.replicates} replicates can't share a length of {self.length}; "
                "the length is their total, so raise it or use fewer"
            )
        if self.devices and (not may_be_gpu(self.backend) or self.scheduler is not None):
            raise InputError("devices picks this machine's GPUs; drop it, or the other back end or scheduler")


def _encoding(name: object, width: object) -> Encoding:
    name = BERNOULLI.name if name is None else one_of("encoding", name, ENCODINGS)
    width = BERNOULLI.lfsr_width if width is None else width
    return encoding_named(name, whole_number("lfsr width", width, lfsr.MIN_WIDTH, lfsr.MAX_WIDTH))


def _device_numbers(value: object) -> tuple[int, ...]:
    numbers = tuple(whole_number("a device", item, 0, 1023) for item in items_of(value))
    if not numbers or len(set(numbers)) < len(numbers):
        raise InputError(f"devices must list each GPU once, as in 0,1, not '{value}'")
    return numbers
