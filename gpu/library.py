"""The start of every kernel's source: the constants of the stream's definition, and the `.cuh` files that it uses."""

import re
from collections.abc import Mapping
from functools import cache
from importlib import resources

from stochastic.core.program.draws import bernoulli, lfsr, random
from stochastic.core.program.ops import BLOCK, BLOCK_WORDS


@cache
def library(*files: str) -> str:
    """The constants, then philox.cuh (the integer types, `Cell` and Philox), then these files of this folder."""
    constants = {
        "BLOCK": BLOCK,
        "BLOCK_WORDS": BLOCK_WORDS,
        "PHILOX_ROUNDS": random.PHILOX_ROUNDS,
        "ROUND_SHIFT": random.ROUND_SHIFT,
        "FIRST_SLOTS": bernoulli.FIRST_SLOTS,
        "LATER_SLOTS": bernoulli.LATER_SLOTS,
    }
    for prefix, pair in (("MULTIPLIER", random.MULTIPLIERS), ("KEY_STEP", random.KEY_STEPS)):
        constants |= {f"{prefix}_{i}": value for i, value in enumerate(pair)}
    groups = {"ROUND": random.Round, "FIELD": bernoulli.Field, "METHOD": bernoulli.Method, "LFSR": lfsr.Field}
    for prefix, group in groups.items():
        constants |= {f"{prefix}_{member.name}": member.value for member in group}
    defines = "".join(f"#define {name} {value}u\n" for name, value in constants.items())
    folder = resources.files(__package__)
    return "\n".join([defines, *(folder.joinpath(file).read_text("utf-8") for file in ("philox.cuh", *files))])


def filled_in(file: str, constants: Mapping[str, object], **parts: list[str]) -> str:
    """The source of a file with these further constants. A line that is only the name of a part becomes its lines."""

    def lines_of(found: re.Match[str]) -> str:
        return "".join(f"{found[1]}{line}\n" for line in parts[found[2]]) if found[2] in parts else found[0]

    defines = "".join(f"#define {name} {value}\n" for name, value in constants.items())
    return defines + re.sub(r"(?m)^( *)(\w+)\n", lines_of, library(file))
