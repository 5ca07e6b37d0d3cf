"""The exact unreliability, or another figure, in each trial of an uncertain model.

The solver is built once. Its table has a column for each time, and trials take those columns' place. For a mean over
the mission, each trial has an integral of its own, and a column is one trial at one time.
"""

from collections.abc import Callable, Mapping
from functools import cache, partial

import numpy as np

from stochastic.core.errors import InputError
from stochastic.core.progress import report_progress
from stochastic.core.solver.deadline import Deadline
from stochastic.core.solver.solve import Solver
from stochastic.reliability.analysis.availability.downtime import off_jumps
from stochastic.reliability.analysis.figure import MEAN, Figure, states_at
from stochastic.reliability.analysis.uncertainty import parameters
from stochastic.reliability.formats.load import load
from stochastic.reliability.formats.openpsa.deviates import Draws
from stochastic.reliability.formats.openpsa.terms import Unavailability
from stochastic.reliability.laws import quadrature
from stochastic.reliability.laws.repair import ROUGH_TOLERANCE
from stochastic.reliability.markov import static_form
from stochastic.reliability.model import causes
from stochastic.reliability.model.parameters import is_added_up, rounded
from stochastic.reliability.model.system import Model
from stochastic.reliability.model.wiring import Source, Wiring

_CELLS = 2**22  # columns times sources in one evaluation
_LARGEST_BATCH = 2000  # of trials; it is small enough for the progress to move
_REREAD_BATCH = 50
_PANELS = 2**12  # of all the integrals that are taken together
_LATE = 1e290  # the time at which a law with drawn values is read for the long run

# From the numbers of some trials of a batch, and one time for all or one for each, to their unreliabilities.
_Curves = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Trials:
    """`figure_of` gives the figure for the model or a variant, whose time may differ. `seconds` limits each solving."""

    def __init__(self, model: Model, figure_of: Callable[[Model], Figure], seconds: float) -> None:
        self._model, self._figure_of, self._seconds = model, figure_of, seconds
        self.figure = figure_of(model)
        self._is_mean = self.figure.name == MEAN
        tested, self._recurring = causes.sorted_out(model)
        self._laws = parameters.entry_laws(model) | tested
        self._parameters = [each for each in model.uncertain_parameters if parameters.effective_uses(each)]
        with Deadline(seconds) as deadline:
            self._wiring = Wiring(static_form(model, deadline))
            self._solver = Solver(self._wiring.logic, [self._wiring.below(self.figure.level)], deadline)
            self.at_means = self._solved(model, deadline)
            self._edges = self.figure.downtime(model, deadline).edges(self.figure.time) if self._is_mean else None
        self._columns = _CELLS // (len(self._wiring.sources) + 1)
        self.uncertain = len(self._parameters)  # how many values a trial draws
        self.clipped = 0  # trials in which a drawn value was moved into its range

    def run(self, count: int, rng: np.random.Generator) -> np.ndarray:
        rereads = self._needs_rereading()
        batch = _REREAD_BATCH if rereads else min(self._columns, _LARGEST_BATCH)
        if self._edges is not None:
            batch = min(batch, _PANELS // len(self._edges) + 1)
        values = np.empty(count)
        for start in range(0, count, batch):
            report_progress(f"trial {start + 1:,} of {count:,}", start / count)
            size = min(batch, count - start)
            if rereads:
                drawn = self._draw(rng, size)
                rows = ({name: float(column[trial]) for name, column in drawn.items()} for trial in range(size))
                values[start : start + size] = list(map(self._reread, rows))
            else:
                values[start : start + size] = self._in_arrays(rng, size)
        return values

    def _in_arrays(self, rng: np.random.Generator, size: int) -> np.ndarray:
        curves, trials = partial(self._failing, self._deviates(rng, size), self._draw(rng, size)), np.arange(size)
        if self._edges is None:
            return curves(trials, np.array([self.figure.time]))
        return _means(curves, trials, self._edges, self._columns)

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
            if any(is_added_up(use.keys) for use in parameter.uses):
                drawn[parameter.name] = np.vectorize(rounded)(drawn[parameter.name])
        self.clipped += int(clipped.sum())
        return drawn

    def _deviates(self, rng: np.random.Generator, size: int) -> Draws:
        """Draws those of an Open-PSA model, by working out every expression once."""
        draws = Draws(rng, size, min(self.figure.time, _LATE))
        self._expressions(draws)
        self.uncertain = len(self._parameters) + draws.deviates
        self.clipped += int(draws.clipped.sum())
        return draws

    def _expressions(self, draws: Draws) -> dict[str, np.ndarray]:
        return {name: draws.states(law) for name, law in self._laws.items() if isinstance(law, Unavailability)}

    def _failing(
        self, draws: Draws, drawn: Mapping[str, np.ndarray], trials: np.ndarray, times: np.ndarray
    ) -> np.ndarray:
        """With the first two arguments given, this is the `_Curves` of a batch."""
        states = self._expressions(draws.at(trials, times) if self._is_mean else draws)
        states |= self._from_parameters({name: values[trials] for name, values in drawn.items()}, times)
        distinct, place = np.unique(times, return_inverse=True)
        certain = cache(lambda law: states_at(law, distinct, self._model)[place])

        def outcomes(source: Source) -> np.ndarray:
            if not source.copula:
                return states[source.name] if source.name in states else certain(source.law)
            from stochastic.reliability.model.copulas import joint_states

            members = zip(source.members, source.laws, strict=True)
            first, second = (_rows(states[x] if x in states else certain(law), len(trials)) for x, law in members)
            return joint_states(source.copula, first, second).reshape(len(trials), -1)

        # Sources that shared an array go on sharing one, which the solver makes use of.
        arrays = list(map(outcomes, self._wiring.sources))
        wide = {key: _rows(array, len(trials)) for key, array in {id(array): array for array in arrays}.items()}
        return self._solver.probabilities([wide[id(array)] for array in arrays])[0][:, 0]

    def _from_parameters(self, drawn: Mapping[str, np.ndarray], times: np.ndarray) -> dict[str, np.ndarray]:
        """The states of the copies and common causes that use an uncertain parameter."""
        by_owner: dict[str, dict[parameters.Keys, np.ndarray]] = {}
        for parameter in self._parameters:
            for use in parameters.effective_uses(parameter):
                for owner in use.owners:
                    by_owner.setdefault(owner, {})[use.keys] = drawn[parameter.name]
        times = np.minimum(times, _LATE)
        states = {name: parameters.states_with(self._laws[name], own, times) for name, own in by_owner.items()}
        changed = (entry for entry in self._model.components if entry.name in states)
        return states | {copy: states[entry.name] for entry in changed for copy in entry.copies}

    def _reread(self, values: Mapping[str, float]) -> float:
        """One trial, the general way."""
        try:
            variant = load(self._model, set=values)
        except InputError as error:
            settings = ", ".join(f"{name} = {value:.6g}" for name, value in values.items())
            raise InputError(
                f"{error}. That is in a trial with {settings}; choose distributions whose values are all allowed"
            ) from None
        with Deadline(self._seconds) as deadline:
            return self._solved(variant, deadline)

    def _solved(self, model: Model, deadline: Deadline) -> float:
        """The figure of the model or of a variant. It needs a solver of its own only if its logic differs."""
        figure = self._figure_of(model)
        if figure.name == MEAN:
            return figure.value(model, deadline)
        wiring = self._wiring if model is self._model else Wiring(static_form(model, deadline))
        failure = wiring.below(figure.level)
        is_same = failure == self._wiring.below(figure.level) and wiring.logic.nodes == self._wiring.logic.nodes
        solver = self._solver if is_same else Solver(wiring.logic, [failure], deadline)
        states = {law: states_at(law, np.array([figure.time]), model) for law in wiring.laws}
        return solver.probabilities(wiring.joined(states))[0].item()


def _means(curves: _Curves, trials: np.ndarray, edges: np.ndarray, most_columns: int) -> np.ndarray:
    """Each trial's mean from the first edge to the last. Every panel of every trial is an integral by itself."""
    panels = len(edges) - 1

    def rule(integrals: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        owners, times = trials[integrals // panels].repeat(nodes.shape[1]), off_jumps(nodes)
        parts = [slice(start, start + most_columns) for start in range(0, len(times), most_columns)]
        values = np.concatenate([curves(owners[part], times[part]) for part in parts])
        return quadrature.plain_rule(lambda _: values.reshape(nodes.shape))(integrals, nodes)

    def allowed(areas: np.ndarray) -> np.ndarray:
        return ROUGH_TOLERANCE * areas.reshape(-1, panels).mean(axis=1).repeat(panels)

    areas = quadrature.integrate(rule, np.tile(np.column_stack([edges[:-1], edges[1:]]), (len(trials), 1)), allowed)
    return np.minimum(areas.reshape(-1, panels).sum(axis=1) / edges[-1], 1)


def _rows(states: np.ndarray, count: int) -> np.ndarray:
    return np.broadcast_to(states, (count, states.shape[1]))
