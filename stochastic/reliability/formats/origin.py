"""What a Model keeps of its files, so that settings, another top or a phase can make a variant of it."""

from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Self

from stochastic.core.errors import InputError
from stochastic.reliability.model.system import Choice, Model


class Origin:
    """A model as it was read, before any check that a setting could change. Each format has a subclass."""

    def changed(self, settings: Mapping[str, object], top: str | None) -> "Origin":
        raise NotImplementedError

    def build(self, warnings: bool) -> Model:
        raise NotImplementedError

    def tops(self) -> list[str]:
        """The gates that feed no other."""
        return [self.build(warnings=False).system]

    def allocated(self, count: Callable[[Choice], int]) -> Self:
        """The variant with this many copies of each choice, where the format has choices."""
        return self

    def with_demand(self, demand: Fraction) -> Self:
        if not 0 < demand <= 1:
            raise InputError(f"--demand {float(demand):g}: a fault tree has no `values` and delivers 0 or 1; drop it")
        return self

    def by_level(self) -> Self:
        """The variant in which a level says when the system works, and no demand."""
        return self

    def in_phase(self, phase: str) -> Self:
        raise InputError(f"--phase {phase}: only an Open-PSA model with an alignment has phases; drop the option")

    def phase_shares(self) -> dict[str, float]:
        """The share of the time that each phase takes, if there are phases and none is chosen."""
        return {}

    def at_given_time(self) -> Self:
        """The variant for a mission time that the user gives, whose unit is unknown."""
        return self

    def with_deviates(self) -> Self:
        """The variant whose laws keep their random deviates, where the format has such, in place of the means."""
        return self
