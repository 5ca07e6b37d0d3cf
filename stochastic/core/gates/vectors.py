"""Gates given by a list of state vectors: the minimal paths or the minimal cuts of a multi-state system."""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import ge

from stochastic.core.gates.base import Context, FieldValues, Gate, Names, Rule
from stochastic.core.gates.keys import INPUTS, Key, list_of, one_for_each_input, shape
from stochastic.core.values import numbers
from stochastic.core.values.document import Fields


@dataclass(frozen=True, slots=True)
class _Listed(Gate):
    vectors: tuple[tuple[int, ...], ...] = ()

    keys = {"inputs": INPUTS, "vectors": Key(list_of(list_of(shape("from_0"))), required=True)}

    @classmethod
    def read_keys(cls, entry: Fields, inputs: tuple[str, ...], names: Names) -> FieldValues:
        written = entry.values.get("vectors")
        if not isinstance(written, list) or not written or not all(isinstance(row, list) for row in written):
            raise entry.error("needs a list of lists under `vectors`, as in [[1, 0], [0, 1]]", "vectors")
        tops = list(map(names.top, inputs))
        vectors = []
        for i, row in enumerate(written):
            items = one_for_each_input(entry, row, len(inputs), "vectors", i)
            vectors.append(tuple(entry.convert_each(items, numbers.whole, "vectors", i)))
            for signal, state, top in zip(inputs, vectors[-1], tops, strict=True):
                if state > top:
                    problem = f"has state {state} for '{signal}' in `vectors[{i}]`, but its top state is {top}"
                    raise entry.error(problem, "vectors", i)
        return {"vectors": tuple(vectors)}


@dataclass(frozen=True, slots=True)
class MinPaths(_Listed):
    """1 if the inputs are at or above some vector in every place."""

    type = "min_paths"

    def top(self, tops: Sequence[int]) -> int:
        return 1

    def at_least(self, context: Context, level: int) -> Rule:
        paths = []
        for vector in self.vectors:
            paths.append(context.logic.all_of((yield list(zip(self.inputs, vector, strict=True)))))
        return context.logic.any_of(paths)


@dataclass(frozen=True, slots=True)
class MinCuts(_Listed):
    """0 if the inputs are at or below some vector in every place."""

    type = "min_cuts"

    def top(self, tops: Sequence[int]) -> int:
        return int(not any(all(map(ge, vector, tops)) for vector in self.vectors))

    def at_least(self, context: Context, level: int) -> Rule:
        escapes = []
        for vector in self.vectors:
            above = yield [(signal, state + 1) for signal, state in zip(self.inputs, vector, strict=True)]
            escapes.append(context.logic.any_of(above))
        return context.logic.all_of(escapes)
