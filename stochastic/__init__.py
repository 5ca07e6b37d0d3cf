"""A stochastic-computing simulator for system reliability.

The names in `__all__` are the public API; submodules are not. Each name is imported on first use, so
that a command pays only for what it needs.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stochastic.analysis.design import DesignResult as DesignResult
    from stochastic.analysis.design import design as design
    from stochastic.analysis.devices import DevicesResult as DevicesResult
    from stochastic.analysis.devices import devices as devices
    from stochastic.analysis.devices import selftest as selftest
    from stochastic.analysis.exact import ExactResult as ExactResult
    from stochastic.analysis.exact import exact as exact
    from stochastic.analysis.fit import FitResult as FitResult
    from stochastic.analysis.fit import fit as fit
    from stochastic.analysis.fit import simulate_failures as simulate_failures
    from stochastic.analysis.importance import ImportanceResult as ImportanceResult
    from stochastic.analysis.importance import importance as importance
    from stochastic.analysis.lifetime import LifetimeResult as LifetimeResult
    from stochastic.analysis.lifetime import lifetime as lifetime
    from stochastic.analysis.netlist import CircuitResult as CircuitResult
    from stochastic.analysis.netlist import circuit as circuit
    from stochastic.analysis.reliability import run as run
    from stochastic.analysis.run_result import RunResult as RunResult
    from stochastic.analysis.show import ShowResult as ShowResult
    from stochastic.analysis.show import show as show
    from stochastic.analysis.study import study as study
    from stochastic.analysis.study_result import StudyResult as StudyResult
    from stochastic.analysis.vectors import fatal_set as fatal_set
    from stochastic.analysis.vectors import minimal_cuts as minimal_cuts
    from stochastic.analysis.vectors import minimal_paths as minimal_paths
    from stochastic.errors import BackendError as BackendError
    from stochastic.errors import InputError as InputError
    from stochastic.errors import LimitError as LimitError
    from stochastic.errors import StochasticError as StochasticError
    from stochastic.errors import StochasticWarning as StochasticWarning
    from stochastic.formats.load import load as load
    from stochastic.model.system import Model as Model
    from stochastic.plots.design import plot_design as plot_design
    from stochastic.plots.fit import plot_fit as plot_fit
    from stochastic.plots.graph import plot_gates as plot_gates
    from stochastic.plots.importance import plot_importance as plot_importance
    from stochastic.plots.lifetime import plot_lifetime as plot_lifetime
    from stochastic.plots.netlist import plot_circuit as plot_circuit
    from stochastic.plots.reliability import plot_reliability as plot_reliability
    from stochastic.plots.study import plot_study as plot_study
    from stochastic.streams.encoder import Encoder as Encoder
    from stochastic.streams.gates import bernstein as bernstein
    from stochastic.streams.gates import k_out_of_n as k_out_of_n
    from stochastic.streams.gates import multiply as multiply
    from stochastic.streams.gates import mux as mux
    from stochastic.streams.gates import mvel as mvel
    from stochastic.streams.gates import voter as voter
    from stochastic.streams.gates import weighted_sum as weighted_sum
    from stochastic.streams.measures import progressive_precision as progressive_precision
    from stochastic.streams.measures import scc as scc
    from stochastic.streams.stream import Stream as Stream

_NAMES_IN = {
    "analysis.design": "DesignResult design",
    "analysis.devices": "DevicesResult devices selftest",
    "analysis.exact": "ExactResult exact",
    "analysis.fit": "FitResult fit simulate_failures",
    "analysis.importance": "ImportanceResult importance",
    "analysis.lifetime": "LifetimeResult lifetime",
    "analysis.netlist": "CircuitResult circuit",
    "analysis.reliability": "run",
    "analysis.run_result": "RunResult",
    "analysis.show": "ShowResult show",
    "analysis.study": "study",
    "analysis.study_result": "StudyResult",
    "analysis.vectors": "fatal_set minimal_cuts minimal_paths",
    "errors": "BackendError InputError LimitError StochasticError StochasticWarning",
    "formats.load": "load",
    "model.system": "Model",
    "plots.design": "plot_design",
    "plots.fit": "plot_fit",
    "plots.graph": "plot_gates",
    "plots.importance": "plot_importance",
    "plots.lifetime": "plot_lifetime",
    "plots.netlist": "plot_circuit",
    "plots.reliability": "plot_reliability",
    "plots.study": "plot_study",
    "streams.encoder": "Encoder",
    "streams.gates": "bernstein k_out_of_n multiply mux mvel voter weighted_sum",
    "streams.measures": "progressive_precision scc",
    "streams.stream": "Stream",
}
_MODULE_OF = {name: module for module, names in _NAMES_IN.items() for name in names.split()}

__all__ = sorted(_MODULE_OF)
__version__ = "0.1.0"


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'stochastic' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"stochastic.{_MODULE_OF[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
