"""Lets pickles of earlier releases open, although the modules that they name have moved.

A pickle names each class by its module. When such a module is not found, Python asks `MovedModules`, which answers
with a stand-in that looks every name up in the module's new place. A module that moves needs a line here if its
classes can be part of a stream, an encoder, a machine, a model or a result.
"""

import importlib
from functools import partial
from importlib.machinery import ModuleSpec
from types import ModuleType

_PACKAGE = "stochastic."

# From the old name of a module or a folder to the new one. The longest old name that fits decides.
MOVED = {
    "analysis": "reliability.analysis",
    "analysis.architecture": "circuits.architecture",
    "analysis.architecture.hardware": "circuits.hardware.export",
    "analysis.circuit": "circuits.gate_errors",
    "analysis.devices": "diagnostics",
    "analysis.examples": "core.examples",
    "analysis.fit.laws": "reliability.analysis.fit.standard_laws",
    "analysis.result": "core.results.result",
    "analysis.study.result": "core.results.study",
    "analysis.tables": "core.results.tables",
    "engine": "core.engine",
    "errors": "core.errors",
    "formats": "reliability.formats",
    "formats.failures": "reliability.field_data.failures",
    "gates": "core.gates",
    "model": "reliability.model",
    "model.chain": "core.chains.continuous",
    "model.convolution": "reliability.laws.convolution",
    "model.distributions": "reliability.laws.distributions",
    "model.duration": "reliability.laws.duration",
    "model.laws": "reliability.laws.basic",
    "model.leaps": "core.chains.leaps",
    "model.markov": "reliability.laws.multi_state",
    "model.moments": "reliability.laws.moments",
    "model.netlist": "circuits.netlists.netlist",
    "model.repair": "reliability.laws.repair",
    "model.scipy_distribution": "reliability.laws.scipy_distribution",
    "model.stages": "reliability.laws.stages",
    "model.strikes": "reliability.laws.strikes",
    "program": "core.program",
    "streams": "circuits.streams",
    "streams.correlated": "circuits.draws.correlated",
    "streams.data": "circuits.stored.data",
    "streams.deferred": "circuits.stored.deferred",
    "streams.draws": "circuits.draws.draws",
    "streams.fixed": "circuits.draws.fixed",
    "streams.machines": "circuits.machines",
    "streams.machines.elements": "circuits.machines.ready_made",
    "streams.numbers": "circuits.draws.numbers",
    "streams.sources": "circuits.stored.sources",
    "streams.spans": "circuits.operations.spans",
    "streams.storage": "circuits.stored.storage",
    "values": "core.values",
}


def new_name(module: str) -> str | None:
    """Gives today's full name of a module that has moved, or None for any other module."""
    if not module.startswith(_PACKAGE):
        return None
    name = module.removeprefix(_PACKAGE)
    fitting = [old for old in MOVED if name == old or name.startswith(f"{old}.")]
    if not fitting:
        return None
    old = max(fitting, key=len)
    return _PACKAGE + MOVED[old] + name.removeprefix(old)


def _look_up(module: str, name: str) -> object:
    if name.startswith("__"):  # Tools such as `inspect` ask every loaded module for these.
        raise AttributeError(name)
    return getattr(importlib.import_module(module), name)


class MovedModules:
    """A finder and loader for `sys.meta_path`."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if new_name(name) is None:
            return None
        return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Asks for an ordinary, empty module."""

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(_look_up, new_name(module.__name__) or "")
