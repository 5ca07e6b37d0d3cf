"""Named numbers: `$name` stands wherever a number can.

A certain parameter keeps the digits that were typed. An uncertain one stands for its mean, and its uses are recorded
so that `uncertainty` can put drawn values in their place.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import cast

from stochastic.core import ordering
from stochastic.core.errors import InputError, warn
from stochastic.core.values import numbers
from stochastic.core.values.document import Fields, Key, KeyPath, entry_path, unknown_name
from stochastic.core.values.words import listed
from stochastic.reliability.formats.law_entries import read_distribution
from stochastic.reliability.formats.model_file.sections import key_name, named_entries
from stochastic.reliability.formats.model_file.settings import is_taken_path
from stochastic.reliability.model.parameters import ParameterUse, UncertainParameter, as_scipy, is_added_up, rounded


class Parameters:
    def __init__(self, root: Fields) -> None:
        self.document = replace(root.document, parameter=self._value)  # its `Fields` know the parameters
        self._written = named_entries(root, "parameters")
        self._section = Fields(self.document, ("parameters",), "the parameters", {}, "")
        self._keys: dict[str, Key] = {}
        self._values: dict[str, object] = {}
        self._uncertain: dict[str, UncertainParameter] = {}  # also under the names of parameters that repeat one
        self._uses: dict[str, dict[KeyPath, None]] = {}
        for key in self._written:
            self._define(root, key)
        needs = {called: _references(self._written[key]) for called, key in self._keys.items()}
        for called in ordering.in_order(needs, self._where, "parameters"):
            self._values[called] = self._read(called, needs[called])

    def uncertain(
        self, owners: Mapping[KeyPath, Sequence[str]], has_own_demand: bool
    ) -> tuple[UncertainParameter, ...]:
        """Each uncertain parameter with its uses. `owners` has the components or common causes that an entry makes.

        Call this last, since a use is only known once its key has been read.
        """
        uses: dict[str, list[ParameterUse]] = {parameter.name: [] for parameter in self._uncertain.values()}
        for called, parameter in self._uncertain.items():
            for path in self._uses.get(called, ()):
                if path[0] != "parameters" and (has_own_demand or path != ("demand",)):
                    starts = (path[: len(entry_path(path)) + steps] for steps in (2, 0))  # a choice, or a whole entry
                    entry = next((start for start in starts if start in owners), ())
                    use = ParameterUse(tuple(owners.get(entry, ())), path[len(entry) :], self.document.where(*path))
                    uses[parameter.name].append(use)
        return tuple(replace(self._uncertain[called], uses=tuple(found)) for called, found in uses.items())

    def warn_of_unused(self) -> None:
        if unused := [called for called in self._keys if called not in self._uses]:
            warn(f"{self._where(unused[0])}: nothing uses {listed(unused)}; write ${unused[0]} in place of a number")

    def _where(self, called: str) -> str:
        return self._section.where(self._keys[called])

    def _define(self, root: Fields, key: Key) -> None:
        called = key_name(root, "parameters", key).removeprefix("$")
        if called in self._keys:
            raise root.error(f"has two parameters called '{called}'; rename one", "parameters", key)
        if is_taken_path(root.values, called):
            problem = f"has a parameter called '{called}', which --set already reads as something else; rename it"
            raise root.error(problem, "parameters", key)
        self._keys[called] = key

    def _read(self, called: str, needs: list[str]) -> object:
        key = self._keys[called]
        written = self._written[key]
        uncertain_needs = [self._uncertain[other] for other in needs if other in self._uncertain]
        if not isinstance(written, dict) and not hasattr(written, "cdf"):
            self._section.convert(written, numbers.number, key)
            if uncertain_needs:
                self._uncertain[called] = uncertain_needs[0]
            return self._values[needs[0]] if needs else written
        where = self._where(called)
        if uncertain_needs:
            raise InputError(
                f"{where}: the distribution of parameter '{called}' uses '{uncertain_needs[0].name}', which is "
                "uncertain too; give it a number"
            )
        distribution = as_scipy(read_distribution(self._section, written, key))
        mean = float(distribution.mean())
        if not math.isfinite(mean):
            raise InputError(f"{where}: parameter '{called}' has no finite mean; choose a lighter tail")
        self._uncertain[called] = UncertainParameter(called, distribution, where)
        return mean

    def _value(self, called: str, path: KeyPath) -> object:
        if called not in self._values:
            if called[0].isdigit():
                raise InputError(f"must be a number, not '${called}'; remove the currency sign")
            if not self._keys:
                raise InputError(f"uses the parameter '{called}', but the model has none; define it under `parameters`")
            raise InputError(f"uses the parameter {unknown_name(called, self._keys)}")
        self._uses.setdefault(called, {})[path] = None
        value = self._values[called]
        return rounded(cast(float, value)) if called in self._uncertain and is_added_up(path) else value


def _references(written: object) -> list[str]:
    """The parameters that a parameter's own value uses."""
    values = written.values() if isinstance(written, dict) else [written]
    return [called for value in values if (called := numbers.parameter_named(value))]
