"""Common-cause groups, as the probability of the event that fails exactly one given set of k members."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from stochastic.core.errors import InputError
from stochastic.core.limits import MAX_COMPONENTS, too_many
from stochastic.core.values import numbers
from stochastic.core.values.document import choice
from stochastic.reliability.formats.openpsa.definitions import Definition
from stochastic.reliability.formats.openpsa.elements import Element
from stochastic.reliability.formats.openpsa.expressions import Expressions, constant
from stochastic.reliability.formats.openpsa.operations import Value
from stochastic.reliability.formats.openpsa.terms import Expression, as_probability

MODELS = ("beta-factor", "MGL", "alpha-factor", "phi-factor")
_PARTS = ("members", "distribution", "factors", "factor")
_PHI_TOLERANCE = 1e-4

Shares = dict[int, Expression]  # by the number of members that fail


def model_of(group: Element) -> str:
    return group.need("model", lambda value: choice(value, MODELS))


@dataclass(frozen=True)
class Group:
    definition: Definition
    size: int
    expressions: Expressions

    def probabilities(self, total: Value | None, beta: Value | None) -> dict[int, Expression]:
        """By k, leaving out the sets of two or more that never fail. The arguments replace the file's."""
        element = self.definition.element
        for child in element.children:
            if child.tag not in _PARTS:
                raise child.out_of_place("a part of a common-cause group", _PARTS)
        if self.size < 2:
            raise self._error(f"has {self.size} member; it needs 2 or more")
        self.expressions.prepare(self.definition)
        q = self._total() if total is None else total
        model = model_of(element)
        factors: Shares = self._factors(model) if beta is None else {self.size: beta}
        shares = _SHARES[model](self, factors)
        shares = {k: share for k, share in shares.items() if k == 1 or share != (0, 1)}
        return {k: self.op("mul", share, q) for k, share in shares.items()}

    def op(self, tag: str, *arguments: Expression | int) -> Expression:
        operands = [constant(item) if isinstance(item, int) else item for item in arguments]
        return self.expressions.combine(tag, operands, self.definition.element.where)

    def sets_with_a_member(self, k: int) -> int:
        count = math.comb(self.size - 1, k - 1)
        if count > 10**30:
            raise too_many(self.definition.element.where, "common-cause events", MAX_COMPONENTS)
        return count

    def _error(self, problem: str, element: Element | None = None) -> InputError:
        where = (element or self.definition.element).where
        return InputError(f"{where}: common-cause group '{self.definition.name}' {problem}")

    def _read(self, holder: Element) -> Expression:
        found = self.expressions.read(holder.only_child("expression"), self.definition)
        if isinstance(found, Value):
            return as_probability(found, f"{holder.where}: <{holder.tag}> of '{self.definition.name}'")
        return found

    def _total(self) -> Expression:
        holders = [child for child in self.definition.element.children if child.tag == "distribution"]
        if len(holders) != 1:
            raise self._error(f"needs one <distribution>, not {len(holders)}")
        return self._read(holders[0])

    def _factors(self, model: str) -> dict[int, Expression]:
        """By level. A factor without one follows the factor before it."""
        lowest = {"beta-factor": self.size, "MGL": 2}.get(model, 1)
        factors: dict[int, Expression] = {}
        level = lowest - 1
        for part in self.definition.element.children:
            for factor in {"factors": part.children, "factor": [part]}.get(part.tag, ()):
                if factor.tag != "factor":
                    raise factor.out_of_place("a part of <factors>", ["factor"])
                if model == "beta-factor" and factors:
                    raise self._error("follows the beta-factor model, which takes one factor", factor)
                level = factor.get("level", numbers.whole, level + 1)
                if model == "beta-factor" and level == 2:  # beta is also MGL's factor of level 2
                    level = lowest
                if level in factors or not lowest <= level <= self.size:
                    problem = f"takes one factor a level, from {lowest} to {self.size}; check level {level}"
                    raise self._error(problem, factor)
                factors[level] = self._read(factor)
        missing = [level for level in range(lowest, max(factors, default=lowest) + 1) if level not in factors]
        if missing:
            raise self._error(f"has no factor for level {missing[0]}; add it")
        fixed = [factor.value for factor in factors.values() if isinstance(factor, Value)]
        if len(fixed) == len(factors):
            if model == "phi-factor" and abs(sum(fixed) - 1) > _PHI_TOLERANCE:
                raise self._error(f"has phi factors that sum to {sum(fixed):g}; they must sum to 1")
            if model == "alpha-factor" and not any(fixed):
                raise self._error("has alpha factors that are all 0; they should sum to 1")
        return dict(sorted(factors.items()))


def _beta(group: Group, factors: Shares) -> Shares:
    return {1: group.op("sub", 1, factors[group.size]), **factors}


def _greek_letters(group: Group, factors: Shares) -> Shares:
    shares: Shares = {}
    at_least: Expression = constant(1)
    for k in range(1, max(factors) + 1):
        further = factors.get(k + 1, constant(0))
        exactly = group.op("mul", at_least, group.op("sub", 1, further))
        shares[k] = group.op("div", exactly, group.sets_with_a_member(k))
        at_least = group.op("mul", at_least, further)
    return shares


def _alpha(group: Group, factors: Shares) -> Shares:
    """For tests that are not staggered."""
    weighted = {k: group.op("mul", k, alpha) for k, alpha in factors.items()}
    total = group.op("add", *weighted.values())
    return {k: group.op("div", share, total, group.sets_with_a_member(k)) for k, share in weighted.items()}


_SHARES: dict[str, Callable[[Group, Shares], Shares]] = {
    "beta-factor": _beta,
    "MGL": _greek_letters,
    "alpha-factor": _alpha,
    "phi-factor": lambda group, factors: factors,
}
