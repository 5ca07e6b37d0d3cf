"""The start of every kernel's source: the constants of the stream's definition, and the `.cuh` files that it uses."""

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
