"""The commands that a refusal offers, to turn a file that we can't read into one that we can.

Each is meant to be pasted into a shell as it stands, and the tests run each.
"""

import os
import re
import shlex
from typing import NamedTuple

# Yosys's names for its readers. With -icells it knows its own cells, such as $_DFF_PN0_, when it meets them again.
VERILOG = "verilog -icells"
SYSTEM_VERILOG = "verilog -sv -icells"
BLIF = "blif"

# These steps leave only synchronous flip-flops, cells of one bit, and no unknown bit.
_FINISH = "async2sync; techmap; setundef -zero"


class Yosys(NamedTuple):
    """Advice on how to take one file through Yosys."""

    file: str
    reader: str
    top: str = ""

    def to_gates(self) -> str:
        """Gives the advice for behavioural code, which must be synthesised."""
        return f"Turn the design into gates, {self._command(f'synth -flatten {self._top_option}')}"

    def with_library(self) -> str:
        """Gives the advice for a library's cells. Each is synthesised alone, so that redundant copies stay apart."""
        steps = f"read_liberty -ignore_miss_func CELLS.lib; synth {self._top_option}"
        return f"put the library's Liberty file in place of CELLS.lib, {self._command(steps)}"

    @property
    def _top_option(self) -> str:
        # The name goes into a script, so it must be a plain word.
        return f"-top {self.top}" if re.fullmatch(r"\w+", self.top) else "-auto-top"

    def _command(self, steps: str) -> str:
        result = _other_file("gates", self.file)
        script = f"{steps}; {_FINISH}; write_verilog -noexpr {result}"
        return f'and read {result}: yosys -p "{script}" -f "{self.reader}" {_argument(self.file)}'


def expand_macros(file: str) -> str:
    """Gives the advice for macros that we don't expand."""
    result = _other_file("expanded", file)
    return f"Expand the macros, and read {result}: iverilog -E -grelative-include -o {result} {_argument(file)}"


def _other_file(stem: str, file: str) -> str:
    """Names a command's result, such that the command doesn't overwrite the file that it reads."""
    return f"{stem}2.v" if os.path.basename(file).lower() == f"{stem}.v" else f"{stem}.v"


def _argument(file: str) -> str:
    return shlex.quote(f"./{file}" if file.startswith("-") else os.path.expanduser(file))
