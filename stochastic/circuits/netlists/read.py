"""Makes a Netlist from a .bench, BLIF or Verilog file."""

import re
from pathlib import PurePath

from stochastic.circuits.netlists.bench import read_bench
from stochastic.circuits.netlists.blif import read_blif
from stochastic.circuits.netlists.check import checked
from stochastic.circuits.netlists.modules import Module
from stochastic.circuits.netlists.netlist import Netlist
from stochastic.core.errors import InputError
from stochastic.core.files.collector import paused_collector
from stochastic.core.files.text import FilePath, file_name, read_text, refuse_fence
from stochastic.core.values.words import shown

# Where a file's suffix doesn't tell its format, the beginning of one of its lines does.
_BLIF = re.compile(r"^[ \t]*\.(?:model|inputs|outputs)[ \t]+[^\s=]", re.MULTILINE)
_VERILOG = re.compile(r"^[ \t]*(?:module[ \t]+[^\s=]|endmodule\b)", re.MULTILINE)


def read_netlist(path: FilePath, top: str | None = None, scan: bool = False) -> Netlist:
    """Reads a netlist, and checks that every wire has one driver and that every loop passes through a flip-flop.

    `top` picks a module. With `scan`, the flip-flops become inputs and outputs.
    """
    file = file_name(path)
    if top is not None and not isinstance(top, str):
        raise InputError(f"top must be the name of a module, not {shown(top)}")
    text = read_text(path)
    with paused_collector():
        try:
            netlist = checked(_top_module(text, file, top and top.strip().removeprefix("\\")), scan)
        except InputError:
            refuse_fence(text, file)
            raise
    return netlist.scanned() if scan else netlist


def _top_module(text: str, file: str, top: str | None) -> Module:
    suffix = PurePath(file).suffix.lower()
    if suffix in (".v", ".sv") or (suffix != ".blif" and _VERILOG.search(text)):
        from stochastic.circuits.netlists.verilog import read_verilog

        return read_verilog(text, file, top)
    if suffix == ".blif" or _BLIF.search(text):
        return read_blif(text, file, top)
    if top is not None:
        raise InputError(f"{file}: a .bench file has no modules to pick from; leave out --top")
    return read_bench(text, file)
