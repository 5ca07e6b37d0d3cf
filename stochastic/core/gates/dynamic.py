"""Gates whose output depends on the order of failures, as in dynamic fault trees (Dugan, Bavuso and Boyd, 1992).

They have no Boolean logic. An analysis samples their failure times, or solves them as Markov chains.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from stochastic.core.gates.base import Context, FieldValues, Gate, Names, Rule
from stochastic.core.gates.keys import INPUTS, Key, from_1, shape
from stochastic.core.values import numbers
from stochastic.core.values.document import Fields


@dataclass(frozen=True, slots=True)
class _Dynamic(Gate):
    dynamic = True

    def top(self, tops: Sequence[int]) -> int:
        self.need_two_states(tops)
        return 1

    def at_least(self, context: Context, level: int) -> Rule:
        raise self.error(
            f"is a `{self.type}` gate, which depends on the order of failures, and this command can't follow that; "
            "use `run` or `lifetime`"
        )


@dataclass(frozen=True, slots=True)
class Standby(_Dynamic):
    """The first k inputs work, and the others replace them in turn if the switch works. 0 once that fails."""

    k: int = 1
    switch_failure: float = 0.0  # 1 - `switch`, which keeps its digits when the switch is nearly perfect

    type = "standby"
    keys = {"inputs": INPUTS, "k": Key(shape("from_1"), from_1), "switch": Key(shape("probability"))}

    @classmethod
    def read_keys(cls, entry: Fields, inputs: tuple[str, ...], names: Names) -> FieldValues:
        return {"switch_failure": entry.get("switch", numbers.probability, (1.0, 0.0))[1]}

    def top(self, tops: Sequence[int]) -> int:
        self.need_inputs(self.k, len(tops))
        return _Dynamic.top(self, tops)

    def caption(self) -> str:
        return f"standby, {self.k} of {len(self.inputs)} active"

    def fault_tree_caption(self) -> str:
        return "SPARE"


@dataclass(frozen=True, slots=True)
class PriorityAnd(_Dynamic):
    """0 once all inputs have failed, in the listed order."""

    exclusive: bool = False  # whether inputs that fail in one step count as out of order

    type = "priority_and"
    monotone = False

    def fault_tree_caption(self) -> str:
        return "PAND"


@dataclass(frozen=True, slots=True)
class PriorityOr(_Dynamic):
    """0 once the first input has failed, and no other before it."""

    exclusive: bool = False  # whether another input that fails in the same step counts as earlier

    type = "priority_or"
    monotone = False

    def fault_tree_caption(self) -> str:
        return "POR"
