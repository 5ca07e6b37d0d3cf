"""Gates that add their inputs up, or compare with a threshold: `sum`, `mvel` and `voter`."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from itertools import chain, pairwise
from operator import mul

import numpy as np

from stochastic.core.errors import LimitError
from stochastic.core.gates.base import Context, FieldValues, Gate, Names, Request, Rule, with_kind
from stochastic.core.gates.keys import INPUTS, KIND, K, Key, list_of, one_for_each_input, one_or_list, shape
from stochastic.core.limits import MAX_TOP_STATE
from stochastic.core.progress import check_time
from stochastic.core.values import numbers
from stochastic.core.values.document import Fields, choice

MAX_SUMMED_STATES = 65_536
MAX_PERFORMANCES = 1_000_000  # different values of one sum, unless they lie on a short grid
_BITS_IN_A_SET = 2**24  # sums up to this are kept as the bits of one number, which is far quicker than a set


def sums_of(gate: Gate, terms: Sequence[Sequence[int]], top: int) -> Sequence[int]:
    """In rising order, the sums up to `top` of one number from each term."""
    unit = math.gcd(*chain.from_iterable(terms)) or 1
    if top // unit < _BITS_IN_A_SET:
        bits, mask = 1, (2 << top // unit) - 1
        for term in terms:
            check_time()
            earlier, bits = bits, 0
            for amount in term:
                bits |= earlier << amount // unit & mask if amount <= top else 0
        packed = np.frombuffer(bits.to_bytes(top // unit // 8 + 1, "little"), np.uint8)
        return (np.flatnonzero(np.unpackbits(packed, bitorder="little")) * unit).tolist()
    sums = {0}
    for term in terms:
        before, sums = sums, set()
        for amount in term:
            check_time()
            sums.update(x + amount for x in before if x + amount <= top)
            if len(sums) > MAX_PERFORMANCES:
                raise too_many_performances(gate)
    return sorted(sums)


def too_many_performances(gate: Gate) -> LimitError:
    return LimitError(
        f"{gate.where}: gate '{gate.name}' can have more than the limit of {MAX_PERFORMANCES:,} different values; "
        "round the `values` and weights"
    )


@dataclass(frozen=True, slots=True)
class Valued(Gate):
    """The entry of `row` at its one input's state. It stands for a component's `values`."""

    row: tuple[int, ...] = ()

    type = "valued"
    keys = {}

    def top(self, tops: Sequence[int]) -> int:
        return self.row[-1]

    def states(self, inputs: Sequence[Sequence[int]], top: int) -> Sequence[int]:
        return sorted(set(self.row))

    def at_least(self, context: Context, level: int) -> Rule:
        return (yield self.inputs_at(bisect_left(self.row, level)))[0]


@dataclass(frozen=True, slots=True)
class _Adding(Gate):
    weights: tuple[int, ...] = ()  # empty: all 1
    sparse: bool = field(default=False, compare=False)  # whether to look for gaps between an input's states

    def order_matters(self) -> bool:
        return len(set(self.weights)) > 1

    def weighted(self) -> Iterable[tuple[str, int]]:
        return zip(self.inputs, self.weights or [1] * len(self.inputs), strict=True)

    def total(self, tops: Sequence[int]) -> int:
        """The weighted sum with every input at its top state."""
        total = sum(map(mul, self.weights, tops)) if self.weights else sum(tops)
        if total > MAX_TOP_STATE:
            raise self.error("can add up to more than the limit of 2^62; use smaller weights")
        return total

    def planes(self, context: Context) -> tuple[list[Request], list[int]]:
        """The sum's terms and their weights. Each state that an input reaches adds its rise from the one below."""
        needs: list[Request] = []
        weights: list[int] = []
        for signal, weight in self._addends(context.gates).items():
            if not weight:
                continue
            states = context.states(signal) if self.sparse else range(context.tops[signal] + 1)
            if len(states) - 1 > MAX_SUMMED_STATES:
                raise LimitError(
                    f"{self.where}: gate '{self.name}' adds up '{signal}', which has {len(states)} states; the "
                    f"limit is {MAX_SUMMED_STATES} for anything but a `sum` gate. Use smaller weights, or round values"
                )
            rises = [(state, state - lower) for lower, state in pairwise([0, *states]) if state]
            needs += [(signal, state) for state, _ in rises]
            weights += [weight * rise for _, rise in rises]
        return needs, weights

    def _addends(self, gates: Mapping[str, Gate]) -> dict[str, int]:
        """The weight of each signal in the sum, with the `sum` gates that feed it multiplied out."""
        inner: dict[str, Sum] = {}
        waiting: dict[str, int] = {}  # for each inner sum, the uses not yet multiplied out
        stack = [self]
        while stack:
            for signal in stack.pop().inputs:
                if isinstance(gate := gates.get(signal), Sum):
                    waiting[signal] = waiting.get(signal, 0) + 1
                    if signal not in inner:
                        inner[signal] = gate
                        stack.append(gate)
        weights = {self.name: 1}
        stack = [self]
        while stack:
            outer = stack.pop()
            factor = weights.pop(outer.name)
            for signal, weight in outer.weighted():
                weights[signal] = weights.get(signal, 0) + factor * weight
                if signal in waiting:
                    waiting[signal] -= 1
                    if not waiting[signal]:
                        stack.append(inner[signal])
        return weights


@dataclass(frozen=True, slots=True)
class Sum(_Adding):
    """The weighted sum of the input states."""

    type = "sum"
    keys = {"inputs": INPUTS, "weights": Key(list_of(shape("from_0")))}

    @classmethod
    def read_keys(cls, entry: Fields, inputs: tuple[str, ...], names: Names) -> FieldValues:
        if not entry.has("weights"):
            return {}
        written = one_for_each_input(entry, entry.values["weights"], len(inputs), "weights")
        return {"weights": tuple(entry.convert_each(written, numbers.whole, "weights"))}

    def top(self, tops: Sequence[int]) -> int:
        return self.total(tops)

    def states(self, inputs: Sequence[Sequence[int]], top: int) -> Sequence[int]:
        terms = zip(inputs, self.weighted(), strict=True)
        return sums_of(self, [[weight * state for state in states] for states, (_, weight) in terms], top)

    def on_performances(self, name: str, inputs: tuple[str, ...]) -> Gate:
        return replace(self, name=name, inputs=inputs, sparse=True)

    def at_least(self, context: Context, level: int) -> Rule:
        if self.name in context.shared:
            yield []
        else:
            needs, weights = self.planes(context)
            context.shared[self.name] = (yield needs), weights
        return context.logic.at_least(level, *context.shared[self.name])


@dataclass(frozen=True, slots=True)
class Mvel(Gate):
    """1 if its one input is at least k."""

    k: int = 0

    type = "mvel"
    keys = {"inputs": INPUTS, "k": K}

    def top(self, tops: Sequence[int]) -> int:
        self.need_count(1, "one; add them up with a `sum` gate first")
        if self.k > tops[0]:
            raise self.impossible(f"needs state {self.k}, but '{self.inputs[0]}' reaches at most {tops[0]}; lower k")
        return 1

    def at_least(self, context: Context, level: int) -> Rule:
        return (yield self.inputs_at(self.k))[0]

    def caption(self) -> str:
        return f"mvel, k = {self.k}"


_reads = partial(choice, choices=("state", "performance"))


@dataclass(frozen=True, slots=True)
class Voter(_Adding):
    """G: 1 if the weighted sum is at least k. F: 0 if the weighted sum of what is lost is at least k.

    With a k for each level, its state is the highest level whose own k gives 1. Decimal weights and values are kept
    as whole numbers of 1 / `scale`, so that they add exactly.
    """

    k: int = 0
    kind: str = "G"
    scale: int = 1
    # Each input that has performance values: its position, and what it adds in each state. Its weight is 0.
    valued: tuple[tuple[int, tuple[int, ...]], ...] = ()
    ks: tuple[int, ...] = ()  # in place of k: one for each level
    reads: str = "state"  # "performance" only until model/performance.py has put that in terms of states

    type = "voter"
    keys = {
        "inputs": INPUTS,
        "k": Key(one_or_list(shape("positive")), required=True),
        "weights": Key(list_of(shape("non_negative"))),
        "kind": KIND,
        "reads": Key({"enum": ["state", "performance"], "default": "state"}, _reads),
    }

    @classmethod
    def read_keys(cls, entry: Fields, inputs: tuple[str, ...], names: Names) -> FieldValues:
        ks = entry.each("k", numbers.positive_fraction)
        if not ks:
            raise entry.error("has an empty list under `k`; give one entry for each level", "k")
        values = {i: found for i, signal in enumerate(inputs) if (found := names.values(signal))}
        if entry.get("reads", _reads, "state") == "performance":
            values = {}
        weights: list[Fraction | int] = []
        if entry.has("weights"):
            written = one_for_each_input(entry, entry.values["weights"], len(inputs), "weights")
            weights = entry.convert_each(written, numbers.fraction, "weights")
        elif values or any(k.denominator > 1 for k in ks):
            weights = [1] * len(inputs)
        added = {i: [weights[i] * value for value in row] for i, row in values.items()}
        for i in added:
            weights[i] = 0
        scale = math.lcm(*{x.denominator for x in chain(ks, weights, *added.values())})
        whole = tuple(int(k * scale) for k in ks)
        return {
            **({"ks": whole} if isinstance(entry.values["k"], list) else {"k": whole[0]}),
            "scale": scale,
            "weights": tuple(int(weight * scale) for weight in weights),
            "valued": tuple((i, tuple(int(x * scale) for x in row)) for i, row in added.items()),
        }

    def top(self, tops: Sequence[int]) -> int:
        most, highest = self._most(tops), max(self.ks or (self.k,))
        if self.reads == "performance":
            pass  # its k is checked once the performances are known
        elif most == len(tops) and not self.weights:
            self.need_inputs(highest, most)
        elif highest > most:
            k, reach = self._decimal(highest), self._decimal(most)
            raise self.impossible(f"needs a sum of {k}, but its inputs reach at most {reach}; lower k or add inputs")
        return len(self.ks) or 1

    def at_least(self, context: Context, level: int) -> Rule:
        needs, weights = self.planes(context)
        for i, row in self.valued:
            needs += [(self.inputs[i], state) for state in range(1, len(row))]
            weights += [higher - lower for lower, higher in pairwise(row)]
        # The terms add up to what the inputs give above state 0.
        in_state_0 = sum(row[0] for _, row in self.valued)
        # This level or a higher one is reached just when the easiest of their conditions holds.
        ks = self.ks[level - 1 :] or (self.k,)
        needed = min(ks) - in_state_0 if self.kind == "G" else sum(weights) - max(ks) + 1
        return context.logic.at_least(needed, (yield needs), weights)

    def caption(self) -> str:
        return with_kind(f"voter, k = {', '.join(map(self._decimal, self.ks or (self.k,)))}", self.kind)

    def _most(self, tops: Sequence[int]) -> int:
        """The most that its inputs can add (G) or lose (F)."""
        spans = sum(row[-1] - row[0] for _, row in self.valued)
        if self.scale > 1 or self.valued:
            most = sum(map(mul, self.weights, tops)) + spans
            if most > MAX_TOP_STATE:
                raise self.error("adds numbers with over 18 digits, past the limit of 2^62; round weights and values")
        else:
            most = self.total(tops)
        return most + sum(row[0] for _, row in self.valued) if self.kind == "G" else most

    def _decimal(self, amount: int) -> str:
        return str(amount) if self.scale == 1 else f"{amount / self.scale:.15g}"
