"""Gates that pick one of their inputs' states by rank: the lowest, the highest, the k-th, and so on."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate

from stochastic.core.gates.base import Context, FieldValues, Gate, ImpossibleGate, Names, Rule, spread_key, with_kind
from stochastic.core.gates.keys import FLAG, INPUTS, KIND, Key, from_1, list_of, one_for_each_level, one_or_list, shape
from stochastic.core.logic import TRUE, Logic
from stochastic.core.values import numbers
from stochastic.core.values.document import Fields

MAX_LEVELS = 65_536
_K_OR_LIST = Key(one_or_list(shape("from_1")), required=True)


@dataclass(frozen=True, slots=True)
class _AnyOrder(Gate):
    def order_matters(self) -> bool:
        return False

    def picks(self) -> bool:
        return True


@dataclass(frozen=True, slots=True)
class Series(_AnyOrder):
    """The lowest input state."""

    type = "series"

    def top(self, tops: Sequence[int]) -> int:
        return min(tops)

    def at_least(self, context: Context, level: int) -> Rule:
        return context.logic.all_of((yield self.inputs_at(level)))

    def fault_tree_caption(self) -> str:
        return "OR" if len(self.inputs) > 1 else "same as"


@dataclass(frozen=True, slots=True)
class Parallel(_AnyOrder):
    """The highest input state."""

    type = "parallel"

    def top(self, tops: Sequence[int]) -> int:
        return max(tops)

    def at_least(self, context: Context, level: int) -> Rule:
        return context.logic.any_of((yield self.inputs_at(level)))

    def fault_tree_caption(self) -> str:
        return "AND"


@dataclass(frozen=True, slots=True)
class KOutOfN(_AnyOrder):
    """The k-th highest (G) or lowest (F) input state, or a k for each level."""

    k: int = 0
    kind: str = "G"
    ks: tuple[int, ...] = ()  # in place of k: level h needs ks[h - 1] inputs ...
    at: tuple[int, ...] = ()  # ... in state at[h - 1] or above, or under F fewer than that below it

    type = "k_out_of_n"
    keys = {"inputs": INPUTS, "k": _K_OR_LIST, "kind": KIND, "at": Key(list_of(shape("from_1")))}

    @classmethod
    def read_keys(cls, entry: Fields, inputs: tuple[str, ...], names: Names) -> FieldValues:
        if not isinstance(entry.values.get("k"), list):
            k = entry.need("k", from_1)
            if entry.has("at"):
                raise entry.error("has `at`, which goes with a list under `k`: one k for each level", "at")
            return {"k": k}
        ks = one_for_each_level(entry, "k", from_1)
        at = one_for_each_level(entry, "at", from_1) if entry.has("at") else tuple(range(1, len(ks) + 1))
        if len(at) != len(ks):
            raise entry.error(f"has {len(ks)} entries in `k` but {len(at)} in `at`; give one for each level", "at")
        return {"ks": ks, "at": at}

    def top(self, tops: Sequence[int]) -> int:
        if not self.ks:
            self.need_inputs(self.k, len(tops))
            return sorted(tops, reverse=self.kind == "G")[self.k - 1]
        ranked = sorted(tops, reverse=True)
        for k, state in zip(self.ks, self.at, strict=True):
            self.need_inputs(k, len(tops))
            if ranked[self._needed(k) - 1] < state:
                able = sum(top >= state for top in tops)
                remedy = "lower k or `at`" if self.kind == "G" else "raise k or lower `at`"
                raise self.impossible(
                    f"needs {self._needed(k)} inputs in state {state} or above, but {able} can reach it; {remedy}"
                )
        return len(self.ks)

    def at_least(self, context: Context, level: int) -> Rule:
        logic = context.logic
        if not self.ks:
            return logic.at_least(self._needed(self.k), (yield self.inputs_at(level)))
        reached = []
        for k, state in zip(self.ks[level - 1 :], self.at[level - 1 :], strict=True):
            reached.append(logic.at_least(self._needed(k), (yield self.inputs_at(state))))
        return logic.any_of(reached)

    def _needed(self, k: int) -> int:
        """How many inputs must reach a state."""
        return k if self.kind == "G" else len(self.inputs) - k + 1

    def picks(self) -> bool:
        return not self.ks

    def caption(self) -> str:
        return with_kind(f"{self.k or list(self.ks)} out of {len(self.inputs)}", self.kind)

    def fault_tree_caption(self) -> str:
        return f"at least {self.k} of {len(self.inputs)}"


@dataclass(frozen=True, slots=True)
class Consecutive(Gate):
    """Over windows of k neighbours, the highest minimum (G) or the lowest maximum (F), or a k for each level."""

    k: int = 0
    kind: str = "G"
    circular: bool = False
    ks: tuple[int, ...] = ()  # in place of k: one for each level

    type = "consecutive"
    keys = {"inputs": INPUTS, "k": _K_OR_LIST, "kind": KIND, "circular": FLAG}

    @classmethod
    def read_keys(cls, entry: Fields, inputs: tuple[str, ...], names: Names) -> FieldValues:
        if isinstance(entry.values.get("k"), list):
            return {"ks": one_for_each_level(entry, "k", from_1)}
        return {"k": entry.need("k", from_1)}

    def top(self, tops: Sequence[int]) -> int:
        for level, k in enumerate(self.ks, 1):
            if self._picked(tops, k) < level:
                raise self.impossible(f"can't reach level {level} with k = {k}; change that k, or shorten the list")
        return len(self.ks) or self._picked(tops, self.k)

    def _picked(self, tops: Sequence[int], k: int) -> int:
        self.need_inputs(k, len(tops))
        sign = 1 if self.kind == "G" else -1
        line = self._unrolled([sign * top for top in tops], k)
        width = 1  # line[i] is the minimum of `width` neighbours; doubling it takes log k passes
        while width < k:
            step = min(width, k - width)
            line = list(map(min, line, line[step:]))
            width += step
        return sign * max(line)

    def at_least(self, context: Context, level: int) -> Rule:
        # Kind F asks for k neighbours that have failed, so its inputs and its output are inverted.
        flip = int(self.kind == "F")
        reached = []
        for state, k in enumerate(self.ks[level - 1 :] or (self.k,), level):
            line = [literal ^ flip for literal in (yield self.inputs_at(state))]
            run = _any_run(context.logic, self._unrolled(line, k), k)
            context.logic.runs[run] = (tuple(line), k, self.circular)
            reached.append(run ^ flip)
        return context.logic.any_of(reached)

    def picks(self) -> bool:
        return not self.ks

    def caption(self) -> str:
        return with_kind(f"consecutive {self.k or list(self.ks)} of {len(self.inputs)}", self.kind)

    def _unrolled(self, line: list[int], k: int) -> list[int]:
        return line + line[: k - 1] if self.circular else line


def _any_run(logic: Logic, line: Sequence[int], k: int) -> int:
    """Whether k neighbours are all true, in O(n) nodes.

    Cut the line into pieces of k. Any window is the end of one piece and the start of the next.
    """
    windows: list[int] = []
    for start in range(0, len(line) - k + 1, k):
        ends = list(accumulate(reversed(line[start : start + k]), logic.both))[::-1]
        starts = accumulate(line[start + k : start + 2 * k - 1], logic.both, initial=TRUE)
        windows += map(logic.both, ends, starts)
    return logic.any_of(windows)


_SIDE = Key(one_or_list(shape("name"), least=0), required=True)
_DEMAND = Key(one_or_list(shape("from_0")), required=True)


@dataclass(frozen=True, slots=True)
class RsOutOfN(Gate):
    """The highest level that r of `first` and s of `second` reach."""

    r: tuple[int, ...] = ()  # one entry for each level
    s: tuple[int, ...] = ()
    split: int = 0  # inputs[:split] are `first`, and the rest `second`
    by_level: bool = field(default=False, compare=False)  # whether r or s was written as a list

    type = "rs_out_of_n"
    keys = {"first": _SIDE, "second": _SIDE, "r": _DEMAND, "s": _DEMAND}

    @classmethod
    def read_inputs(cls, entry: Fields, names: Names) -> tuple[str, ...]:
        return spread_key(entry, "first", names) + spread_key(entry, "second", names)

    @classmethod
    def read_keys(cls, entry: Fields, inputs: tuple[str, ...], names: Names) -> FieldValues:
        given = {key: one_for_each_level(entry, key, numbers.whole) for key in ("r", "s")}
        lengths = {len(given[key]) for key in given if isinstance(entry.values[key], list)}
        if len(lengths) > 1:
            raise entry.error("has lists of unequal length under `r` and `s`; give one entry for each level", "s")
        highest = max(map(names.top, inputs))
        levels = max(lengths) if lengths else max(highest, 1)
        if levels > max(highest, 1):
            raise ImpossibleGate(
                f"{entry.where()}: {entry.label} has r and s for {levels} levels, but its inputs reach at most "
                f"state {highest}; shorten the lists"
            )
        if levels > MAX_LEVELS:
            problem = f"has {levels:,} levels, and the limit is {MAX_LEVELS:,}; use smaller weights before it"
            raise entry.error(problem)
        fields: FieldValues = {key: values * (levels // len(values)) for key, values in given.items()}
        return fields | {"split": len(spread_key(entry, "first", names)), "by_level": bool(lengths)}

    def on_performances(self, name: str, inputs: tuple[str, ...]) -> Gate | None:
        if self.by_level or not self.r[0] + self.s[0]:
            return None
        return _BothRanks(name, inputs, self.r[0], self.s[0], self.split, where=self.where)

    def top(self, tops: Sequence[int]) -> int:
        first, second = sorted(tops[: self.split], reverse=True), sorted(tops[self.split :], reverse=True)
        self.need_inputs(max(self.r), len(first), "r", "inputs under `first`")
        self.need_inputs(max(self.s), len(second), "s", "inputs under `second`")
        reached = (
            level
            for level, (r, s) in enumerate(zip(self.r, self.s, strict=True), 1)
            if (not r or first[r - 1] >= level) and (not s or second[s - 1] >= level)
        )
        return max(reached, default=0)

    def at_least(self, context: Context, level: int) -> Rule:
        logic = context.logic
        reached = []
        for j in range(level, len(self.r) + 1):
            planes = yield self.inputs_at(j)
            first = logic.at_least(self.r[j - 1], planes[: self.split])
            reached.append(logic.all_of((first, logic.at_least(self.s[j - 1], planes[self.split :]))))
        return logic.any_of(reached)


@dataclass(frozen=True, slots=True)
class _BothRanks(Gate):
    """An `rs_out_of_n` with one r and one s for any number of levels."""

    r: int = 0
    s: int = 0
    split: int = 0

    type = "both_ranks"
    keys = {}

    def picks(self) -> bool:
        return True

    def top(self, tops: Sequence[int]) -> int:
        sides = (tops[: self.split], self.r), (tops[self.split :], self.s)
        return min(sorted(side)[-rank] for side, rank in sides if rank)

    def at_least(self, context: Context, level: int) -> Rule:
        logic, planes = context.logic, (yield self.inputs_at(level))
        first = logic.at_least(self.r, planes[: self.split])
        return logic.all_of((first, logic.at_least(self.s, planes[self.split :])))
