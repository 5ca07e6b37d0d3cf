"""A model's failure as logic over what its parts have lost, which is the form that minimal sets are found from.

The sources are the copies in file order, and then the common causes. A source's outcome is the number of states that
it has lost, so 0 is intact, and a common cause that has struck is at 1.
"""

from dataclasses import replace

import numpy as np

from stochastic.core.errors import InputError
from stochastic.core.gates.signals import Signals
from stochastic.core.logic import Logic
from stochastic.core.solver.deadline import Deadline
from stochastic.reliability.analysis.figure import states_at
from stochastic.reliability.model.dynamics import influences, require_independent_repair
from stochastic.reliability.model.system import Model
from stochastic.reliability.model.wiring import Wiring
from stochastic.reliability.solving.minimal import MinimalSets


def event_names(model: Model) -> list[str]:
    return [*model.laws, *(cause.name for cause in model.common_causes)]


def is_coherent(model: Model) -> bool:
    """Whether the system has no gate through which a failure can make it work again."""
    used = influences(model)
    return all(gate.monotone for gate in model.gates if gate.name in used)


def require_static(model: Model) -> None:
    require_independent_repair(model, "`cuts`")
    places = [gate.where for gate in model.gates if gate.dynamic]
    places += [entry.where for entry in model.dependencies] + [entry.where for entry in model.restrictions]
    if places:
        raise InputError(
            f"{places[0]}: this makes the model dynamic: its failure depends on the order of failures, which a cut set "
            "doesn't have; use `importance` to see what matters, or replace the dynamic parts by static gates"
        )


def minimal_losses(model: Model, level: int, deadline: Deadline) -> MinimalSets:
    """The minimal losses that take the system below the level."""
    require_static(model)
    logic = Logic()
    source_of = {copy: i for i, copy in enumerate(model.laws)}
    source_of_cause = {cause.name: i for i, cause in enumerate(model.common_causes, len(model.laws))}

    def at_least(copy: str, state: int) -> int:
        own = logic.plane(source_of[copy], model.tops[copy] - state)
        return logic.all_of([own, *(logic.plane(source_of_cause[x], 0) for x in model.struck_by.get(copy, ()))])

    works = Signals(logic, model.gates, model.tops, at_least).at_least(model.system, level)
    return MinimalSets(logic, works ^ 1, is_coherent(model), deadline)


def loss_probabilities(model: Model, time: float) -> list[np.ndarray]:
    """For each source by itself, whatever copula it is in, one row with the probability of each loss."""
    wiring = Wiring(replace(model, copulas=()))
    by_state = wiring.joined({law: states_at(law, np.array([time]), model) for law in wiring.laws})
    by_loss = {id(states): states[:, ::-1] for states in by_state}  # equal sources go on sharing an array
    return [by_loss[id(states)] for states in by_state]
