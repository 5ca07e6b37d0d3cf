"""The exact unreliability in each trial of an uncertain model.

The solver is built once. Its table has a column for each time, and trials take those columns' place.
"""

from collections.abc import Mapping

import numpy as np

from stochastic.core.errors import InputError
from stochastic.core.progress import report_progress
from stochastic.core.solver.deadline import Deadline
from stochastic.core.solver.solve import Solver
from stochastic.reliability.analysis.uncertainty import parameters
from stochastic.reliability.formats.load import load
from stochastic.reliability.formats.openpsa.deviates import Draws
from stochastic.reliability.formats.openpsa.terms import Unavailability
from stochastic.reliability.markov import static_form
from stochastic.reliability.model import causes
from stochastic.reliability.model.system import Model
from stochastic.reliability.model.wiring import Source, Wiring

_CELLS = 2**22  # trials times sources in one batch
_LARGEST_BATCH = 2000  # small enough for the progress to move
_REREAD_BATCH = 50


class Trials:
    """`time` is the user's, or None for the model's own. `seconds` limits the building of a solver."""

    def __init__(self, model: Model, time: float | None, level: int, seconds: float) -> None:
        self._model, self._given_time, self._level, self._seconds = model, time, level, seconds
        self._time = self._time_of(model)
        tested, self._recurring = causes.sorted_out(model)
        self._laws = parameters.entry_laws(model) | tested
        self._parameters = [each for each in model.uncertain_parameters if parameters.effective_uses(each)]
        self._wiring, self._solver = self._solved(model)
        self._at_means = self._wiring.probabilities([self._time])
        self.at_means = self._solver.probabilities(self._at_means)[0].item()
        self.uncertain = len(self._parameters)  # how many values a trial draws
        self.clipped = 0  # trials in which a drawn value was moved into its range

    def run(self, count: int, rng: np.random.Generator) -> np.ndarray:
        rereads = self._needs_rereading()
        batch = _REREAD_BATCH if rereads else min(_CELLS // (len(self._at_means) + 1), _LARGEST_BATCH)
        values = np.empty(count)
        for start in range(0, count, batch):
            report_progress(f"trial {start + 1:,} of {count:,}", start / count)
            size = min(batch, count - start)
            if rereads:
                drawn = self._draw(rng, size)
                rows = ({name: float(column[trial]) for name, column in drawn.items()} for trial in range(size))
                values[start : start + size] = list(map(self._reread, rows))
            else:
                states = self._from_deviates(rng, size) if self._model.is_fault_tree else {}
                states |= self._from_parameters(rng, size)
                values[start : start + size] = self._solver.probabilities(self._per_source(states, size))[0][:, 0]
        return values

    def _time_of(self, model: Model) -> float:
        return model.mission_times(None if self._given_time is None else [self._given_time])[0]

    def _solved(self, model: Model) -> tuple[Wiring, Solver]:
        with Deadline(self._seconds) as deadline:
            wiring = Wiring(static_form(model, deadline))
            return wiring, Solver(wiring.logic, [wiring.below(self._level)], deadline)

    def _needs_rereading(self) -> bool:
        for parameter in self._parameters:
            for use in parameters.effective_uses(parameter):
                in_arrays = all(parameters.takes_arrays(self._laws[owner], use.keys) for owner in use.owners)
                if self._model.is_dynamic or self._recurring or not use.owners or not in_arrays:
                    return True
        return False

    def _draw(self, rng: np.random.Generator, size: int) -> dict[str, np.ndarray]:
        drawn, clipped = {}, np.zeros(size, dtype=bool)
        for parameter in self._parameters:
            values = parameter.distribution.rvs(size, random_state=rng)
            drawn[parameter.name] = np.clip(values, *parameters.allowed_range(parameter, self._laws))
            clipped |= drawn[parameter.name] != values
        self.clipped += int(clipped.sum())
        return drawn

    def _from_deviates(self, rng: np.random.Generator, size: int) -> dict[str, np.ndarray]:
        """The states of the events whose expressions hold a deviate."""
        draws = Draws(rng, size, self._time)
        states = {name: draws.states(law) for name, law in self._laws.items() if isinstance(law, Unavailability)}
        self.uncertain = len(self._parameters) + draws.deviates
        self.clipped += int(draws.clipped.sum())
        return states

    def _from_parameters(self, rng: np.random.Generator, size: int) -> dict[str, np.ndarray]:
        """The states of the copies and common causes that use an uncertain parameter."""
        drawn = self._draw(rng, size)
        by_owner: dict[str, dict[parameters.Keys, np.ndarray]] = {}
        for parameter in self._parameters:
            for use in parameters.effective_uses(parameter):
                for owner in use.owners:
                    by_owner.setdefault(owner, {})[use.keys] = drawn[parameter.name]
        states = {name: parameters.states_with(self._laws[name], own, self._time) for name, own in by_owner.items()}
        changed = (entry for entry in self._model.components if entry.name in states)
        return states | {copy: states[entry.name] for entry in changed for copy in entry.copies}

    def _per_source(self, states: Mapping[str, np.ndarray], size: int) -> list[np.ndarray]:
        """A row for each trial. Sources that shared an array go on sharing one, which the solver makes use of."""
        arrays = [
            self._pair(source, states) if source.copula else states.get(source.name, at_means)
            for source, at_means in zip(self._wiring.sources, self._at_means, strict=True)
        ]
        distinct = {id(array): array for array in arrays}
        wide = {key: _rows(array, size) for key, array in distinct.items()}
        return [wide[id(array)] for array in arrays]

    def _pair(self, source: Source, states: Mapping[str, np.ndarray]) -> np.ndarray:
        from stochastic.reliability.model.copulas import joint_states

        assert source.copula
        margins = [
            states[copy] if copy in states else law.states_at(np.array([self._time]))
            for copy, law in zip(source.members, source.laws, strict=True)
        ]
        rows = max(map(len, margins))
        return joint_states(source.copula, _rows(margins[0], rows), _rows(margins[1], rows)).reshape(rows, -1)

    def _reread(self, values: Mapping[str, float]) -> float:
        """One trial, the general way. It needs a solver of its own only if the values change the logic."""
        try:
            variant = load(self._model, set=values)
        except InputError as error:
            settings = ", ".join(f"{name} = {value:.6g}" for name, value in values.items())
            raise InputError(
                f"{error}. That is in a trial with {settings}; choose distributions whose values are all allowed"
            ) from None
        deadline = Deadline(self._seconds)
        wiring = Wiring(static_form(variant, deadline))
        failure = wiring.below(self._level)
        is_same = failure == self._wiring.below(self._level) and wiring.logic.nodes == self._wiring.logic.nodes
        solver = self._solver if is_same else Solver(wiring.logic, [failure], deadline)
        return solver.probabilities(wiring.probabilities([self._time_of(variant)]))[0].item()


def _rows(states: np.ndarray, count: int) -> np.ndarray:
    return np.broadcast_to(states, (count, states.shape[1]))
