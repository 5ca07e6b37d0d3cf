"""Makes the model of each design. The file's own values may be impossible, if the search replaces them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from stochastic.core.errors import InputError, did_you_mean
from stochastic.core.gates.base import ImpossibleGate
from stochastic.core.progress import report_progress
from stochastic.core.solver.deadline import NEVER
from stochastic.core.values.options import real_number
from stochastic.core.values.words import keyword
from stochastic.reliability.analysis.design.goal import Candidate, Goal, Variant
from stochastic.reliability.analysis.design.judge import Search
from stochastic.reliability.analysis.design.result import Skipped
from stochastic.reliability.analysis.figure import INSTANT, STEADY
from stochastic.reliability.analysis.method import solving
from stochastic.reliability.formats.load import ModelSource, build, load_for, read_origin
from stochastic.reliability.model.system import Model

_PRICES = ("failure_cost", "operating_cost")


@dataclass
class Maker:
    source: ModelSource
    reading: dict[str, Any]  # the other arguments of `load_for`
    fixed: Mapping[str, Any]  # the settings of every design
    times: list[float] | None
    level: int | None
    goal: Goal
    figure: str | None
    most: int | None  # copies that `--allocate` may give a component; None without that option
    mixing: bool
    seconds: float
    models: list[Model] = field(default_factory=list)  # one for each set of changes; of an allocation, the largest
    _variants: dict[str, Variant] = field(default_factory=dict)

    def search(self, scenario: dict[str, Any], designs: list[dict[str, Any]]) -> Search:
        search = Search(scenario, [], [], [])
        for number, settings in enumerate(designs):
            report_progress(f"reading design {number + 1:,} of {len(designs):,}", number / len(designs))
            try:
                candidate = self._candidate(settings, scenario | settings)
                if self.most:
                    candidate = self._allocated(candidate, search.proofs)
                search.candidates.append(candidate)
            except ImpossibleGate as error:
                search.skipped.append(Skipped(settings, str(error)))
        return search

    def check_limits(self) -> None:
        """Refuses a limit that holds nothing back, since its name is probably mistyped."""
        used = {resource for model in self.models for resource in model.uses}
        for resource in sorted(self.goal.limits.keys() - set(map(keyword, used))):
            hint = did_you_mean(resource, used) or f"; give the components `uses: {{{resource}: 1}}`"
            raise InputError(f"{self.models[0].where}: --limit names '{resource}', which no part uses{hint}")

    def _candidate(self, settings: dict[str, Any], swept: dict[str, Any]) -> Candidate:
        changes, prices = {}, {}
        for path, value in [*self.fixed.items(), *swept.items()]:
            if keyword(path) in _PRICES:
                prices[keyword(path)] = real_number(keyword(path).replace("_", " "), value, 0, ends=True)
            else:
                changes[path] = value
        if (key := repr(changes)) not in self._variants:
            self.models.append(self._model(changes))
            self._variants[key] = self._variant(self.models[-1], set(map(keyword, swept)))
        model = self._variants[key].model
        if prices["operating_cost"] and model.time is None and self.times is None:
            raise InputError(f"{model.where}: an operating cost needs a time; add `time:` or give --time")
        if prices["failure_cost"] and self._variants[key].figure is None:
            raise InputError(f"{model.where}: a failure cost needs a time; add `time:` or give --time")
        return Candidate(settings, self._variants[key], model.cost, fits=self.goal.fits(model), **prices)

    def _model(self, changes: dict[str, Any]) -> Model:
        if self.most:
            origin = read_origin(self.source, set=changes, **self.reading)
            model = build(origin.allocated(lambda _: self.most or 0), warnings=not self.models) if origin else None
            _check_choices(model, changes)
        else:
            model = load_for(self.source, set=changes, **self.reading)
        assert model
        self.source, self.reading = model, {}  # every design sets the same paths, so the files are read only once
        return model

    def _variant(self, model: Model, swept: Collection[str]) -> Variant:
        times, has_mttf = None if "time" in swept else self.times, self.goal.objective == "mttf"
        figure: str | None = self.figure or INSTANT
        if times is None and model.time is None:
            if has_mttf and not (self.figure or self.goal.least.works):
                figure = None
            times = [0.0] if figure in (None, STEADY) else None
        level = model.working_level(None if "level" in swept else self.level)
        return Variant(model, model.mission_times(times)[0], level, figure, has_mttf)

    def _allocated(self, largest: Candidate, proofs: list[bool]) -> Candidate:
        from stochastic.reliability.analysis.design.allocate import (
            Allocator,  # only here, so that other designs start sooner
        )

        assert self.most
        self.check_limits()
        with_counts = partial(_with_counts, largest.variant)
        remedy = "--allocate can't sample, so lower --max-count"
        with solving(largest.variant.model, NEVER, remedy):
            allocator = Allocator(largest, with_counts, self.goal, self.most, self.mixing, self.seconds)
            allocation, is_proved = allocator.best()
        proofs.append(is_proved)
        if allocation is None:
            raise ImpossibleGate("no allocation was found that meets the constraints")
        present = {name: {choice: n for choice, n in counts.items() if n} for name, counts in allocation.items()}
        variant = replace(with_counts(allocation), allocation=present)
        return replace(largest, variant=variant, component_cost=variant.model.cost, fits=self.goal.fits(variant.model))


def _with_counts(largest: Variant, allocation: Mapping[str, Mapping[str, int]]) -> Variant:
    origin = largest.model.origin.allocated(lambda x: allocation.get(x.component, {}).get(x.name, 0))
    return replace(largest, model=build(origin, warnings=False))


def _check_choices(model: Model | None, changes: Mapping[str, Any]) -> None:
    choices = [part.choice for part in model.components if part.choice] if model else []
    if not model or not choices:
        raise InputError(
            f"{model.where if model else 'model'}: --allocate needs a component with `choices`; or use --vary"
        )
    for choice in choices:
        if (path := f"{choice.component}.{choice.name}.count") in changes:
            raise InputError(f"--allocate picks {path} itself; drop that setting")
