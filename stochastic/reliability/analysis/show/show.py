"""What is in a model, and what does it compile to?"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from stochastic.core.compiler.lower import lower
from stochastic.core.engine.backends import LANGUAGES, kernel_source
from stochastic.core.engine.jobs.job import Job
from stochastic.core.engine.options import Sampling
from stochastic.core.errors import InputError
from stochastic.core.files.collector import paused_collector
from stochastic.core.files.text import FilePath
from stochastic.core.program.encodings import Encoding
from stochastic.core.program.ops import Program
from stochastic.core.results.arguments import with_shared_arguments
from stochastic.core.results.result import Result, Table, hidden, number, optional
from stochastic.core.values.options import one_of
from stochastic.reliability.analysis.route import for_bits
from stochastic.reliability.analysis.run.counted import counted_levels
from stochastic.reliability.analysis.show.dot import dot_source
from stochastic.reliability.formats.load import ModelSource, Settings, load_for
from stochastic.reliability.model.dynamics import chain_only
from stochastic.reliability.model.system import Model
from stochastic.reliability.model.wiring import Wiring


@dataclass(frozen=True, kw_only=True)
class ShowResult(Result):
    """What is in a model.

    Attributes:
        name: The model's name.
        description: Its description, if it has one.
        system: The gate or component whose state is the system's.
        top_state: The system's highest state.
        level: The lowest state that counts as working.
        demand: In its place, the least performance that does.
        time: The mission time, or None.
        components: How many there are, counting copies.
        gates: How many there are.
        gate_types: How many there are of each type.
        copulas: How many there are.
        common_causes: How many there are.
        operations: The length of its program of bit streams. None for a dynamic model, which has none.
        source: The generated kernel, under `kernel`.
        dot: The gate graph for Graphviz, under `dot`.
    """

    name: str
    description: str | None = optional()
    system: str
    top_state: int
    level: int
    demand: float | None = optional()
    time: float | None
    components: int
    gates: int
    gate_types: Mapping[str, int]
    copulas: int
    common_causes: int
    operations: int | None
    source: str | None = optional()
    dot: str | None = optional()
    _model: Model = hidden()

    def _text(self, width: int | None = None, styled: bool = False) -> str:
        text = self.source or self.dot
        return text.removesuffix("\n") if text else super()._text(width, styled)

    def _tables(self) -> list[Table]:
        types = ", ".join(f"{count} {name}" for name, count in self.gate_types.items())
        dependencies = f", {len(self._model.dependencies)} dependencies" if self._model.dependencies else ""
        dependencies += f", {len(self._model.crews)} crews" if self._model.crews else ""
        sampled = (
            "bit streams once its chains are solved, or else histories" if chain_only(self._model) else "failure times"
        )
        working = f"from {self.level} up" if self.demand is None else f"while it delivers {self.demand:.15g} or more"
        rows = [
            ("system", f"{self.system}, states 0 to {self.top_state}, working {working}"),
            ("time", "none" if self.time is None else f"{number(self.time, 10)} {self._model.time_unit}".rstrip()),
            ("components", f"{self.components:,}"),
            ("gates", f"{self.gates:,} ({types})" if types else "0"),
            ("dependence", f"{self.copulas} copulas, {self.common_causes} common causes{dependencies}"),
            ("program", sampled if self.operations is None else f"{self.operations:,} operations"),
        ]
        return [Table(self.name, rows, notes=[self.description] if self.description else [])]


@with_shared_arguments
def show(
    model: ModelSource,
    *more: FilePath,
    kernel: str | None = None,
    level: int | None = None,
    demand: float | str | None = None,
    set: Settings | None = None,
    top: str | None = None,
    phase: str | None = None,
    encoding: str = "bernoulli",
    dot: bool = False,
) -> ShowResult:
    """Sums up a model without solving it, so its events need no probabilities yet.

    Args:
        kernel: "cuda" or "llvm", to get the generated source, ready to compile. Default: none.
        encoding: The kind of stream that the kernel draws. Default: "bernoulli".
        dot: Whether to get the whole gate graph in Graphviz's language. Default: False.

    Returns:
        A `ShowResult`, which `plot_gates` draws.

    Examples:
        >>> import stochastic as sc
        >>> sc.show(sc.example("voter")).gate_types
        {'voter': 1}
    """
    kernel = None if kernel is None else one_of("kernel", kernel, tuple(LANGUAGES))
    if kernel and dot:
        raise InputError("--kernel and --dot each take the whole output; drop one")
    chosen = Sampling(encoding=encoding).encoding
    loaded = load_for(model, more, top=top, set=set, phase=phase, level=level, demand=demand, needs_values=False)
    level = loaded.working_level(level)
    program = None if loaded.is_dynamic else _program(loaded, level, chosen)
    if kernel and not program:
        raise InputError(f"{loaded.where}: a dynamic model has no kernel of bit streams; drop --kernel")
    least, loaded = loaded.demand.amount if loaded.demand else None, loaded.as_written
    return ShowResult(
        name=loaded.name,
        description=loaded.description or None,
        system=loaded.system,
        top_state=loaded.top,
        level=level,
        demand=least,
        time=loaded.time,
        components=len(loaded.laws),
        gates=len(loaded.gates),
        gate_types=dict(Counter(gate.type for gate in loaded.gates).most_common()),
        copulas=len(loaded.copulas),
        common_causes=len(loaded.common_causes),
        operations=len(program.ops) if program else None,
        source=kernel_source(kernel, program) if kernel and program else None,
        dot=dot_source(loaded) if dot else None,
        _model=loaded,
    )


def _program(model: Model, level: int, encoding: Encoding) -> Program:
    wiring = Wiring(for_bits(model) or model)
    with paused_collector():
        plan = lower(wiring.logic, [wiring.below(j) for j in counted_levels(model, level)])
        return Job(plan, (), (), seed=0, length=None, encoding=encoding).assembled()[0]
