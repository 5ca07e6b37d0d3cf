"""Gates of plain Boolean logic, on two-state inputs. Through them a failure can make a system work."""

from collections.abc import Sequence
from dataclasses import dataclass

from stochastic.core.gates.base import Context, Gate, Rule
from stochastic.core.logic import FALSE, TRUE


@dataclass(frozen=True, slots=True)
class Not(Gate):
    """The opposite of one two-state input."""

    type = "not"
    monotone = False

    def top(self, tops: Sequence[int]) -> int:
        self.need_count(1, "one")
        self.need_two_states(tops)
        return 1

    def at_least(self, context: Context, level: int) -> Rule:
        return (yield self.inputs_at(1))[0] ^ 1

    def fault_tree_caption(self) -> str:
        return "NOT"


@dataclass(frozen=True, slots=True)
class Xor(Gate):
    """Odd parity of two-state inputs."""

    type = "xor"
    monotone = False

    def top(self, tops: Sequence[int]) -> int:
        self.need_two_states(tops)
        return 1

    def at_least(self, context: Context, level: int) -> Rule:
        return context.logic.parity((yield self.inputs_at(1)))

    def fault_tree_caption(self) -> str:
        # Inverting the output and every input keeps an odd number of inputs an XOR, and makes an even number an IFF.
        return "XOR" if len(self.inputs) % 2 else "IFF"

    def order_matters(self) -> bool:
        return False


@dataclass(frozen=True, slots=True)
class Mux(Gate):
    """Takes [select, if_0, if_1]."""

    type = "mux"
    monotone = False

    def top(self, tops: Sequence[int]) -> int:
        self.need_count(3, "three: [select, if_0, if_1]")
        self.need_two_states(tops)
        return 1

    def at_least(self, context: Context, level: int) -> Rule:
        return context.logic.mux(*(yield self.inputs_at(1)))


@dataclass(frozen=True, slots=True)
class Constant(Gate):
    """Always in state k, 0 or 1. It has no inputs, and stands for a fault tree's house events."""

    k: int = 0

    type = "constant"
    keys = {}  # so a model file can't name it

    def top(self, tops: Sequence[int]) -> int:
        return 1

    def at_least(self, context: Context, level: int) -> Rule:
        yield []
        return TRUE if self.k else FALSE

    def fault_tree_caption(self) -> str:
        return "always false" if self.k else "always true"
