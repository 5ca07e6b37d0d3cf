"""What decides an encoder's bits. Streams keep it, so that their sources can be drawn again."""

from dataclasses import dataclass, field
from functools import lru_cache

from stochastic.program.random import identity_of
from stochastic.streams.storage import Storage


@dataclass(frozen=True)
class Settings:
    """Equal settings belong to one encoder, also after pickling: `mark` tells apart two that are set up alike."""

    mark: int
    length: int = field(compare=False)
    encoding: str = field(compare=False)
    seed: int = field(compare=False)
    lfsr_width: int = field(compare=False)
    storage: Storage = field(compare=False)


def source_name(source: int) -> str:
    return f"stream.{source + 1}"


@lru_cache(maxsize=1024)
def source_identity(source: int) -> int:
    return identity_of(source_name(source))
