"""Which states of its components keep a monotone system working, and which end it?

Each function returns a sorted list of states: tuples with an entry for each copy, in file order. They
follow from the gates alone, so probabilities, copulas and common causes play no part.
"""

from collections.abc import Iterator
from dataclasses import replace
from operator import sub

from stochastic.core.errors import warn
from stochastic.core.results.arguments import with_shared_arguments
from stochastic.core.solver.deadline import Deadline
from stochastic.core.values.options import real_number
from stochastic.core.values.words import listed
from stochastic.reliability.analysis.cuts.losses import minimal_losses
from stochastic.reliability.analysis.failure_times import placed
from stochastic.reliability.analysis.lifetime.border import check_count, fatal_steps
from stochastic.reliability.analysis.lifetime.structure import Structure, reachable_level, require_monotone
from stochastic.reliability.formats.load import ModelSource, Settings, load_for
from stochastic.reliability.model.dynamics import influences
from stochastic.reliability.model.system import Model
from stochastic.reliability.model.wiring import Wiring
from stochastic.reliability.solving.minimal import MinimalSets

States = list[tuple[int, ...]]


@with_shared_arguments
def minimal_paths(
    model: ModelSource,
    *,
    level: int | None = None,
    demand: float | str | None = None,
    set: Settings | None = None,
    top: str | None = None,
    phase: str | None = None,
    max_seconds: float = 60,
) -> States:
    """The minimal path vectors: working states from which any step down fails the system.

    Returns:
        The vectors in ascending order, each with the state of every copy in file order.

    Examples:
        >>> import stochastic as sc
        >>> sc.minimal_paths({"components": {"a": {"count": 2, "p": 0.9}},
        ...                   "gates": {"both": {"type": "series", "inputs": ["a"]}}})
        [(1, 1)]
    """
    loaded = load_for(model, top=top, set=set, phase=phase, level=level, demand=demand)
    loaded, level, deadline = _prepare(loaded, level, max_seconds, "path vectors")
    with placed(loaded):
        return sorted(_vectors(_minimal_gains(loaded, level, deadline), len(loaded.laws)))


@with_shared_arguments
def minimal_cuts(
    model: ModelSource,
    *,
    level: int | None = None,
    demand: float | str | None = None,
    set: Settings | None = None,
    top: str | None = None,
    phase: str | None = None,
    max_seconds: float = 60,
) -> States:
    """The minimal cut vectors: failed states from which any step up makes the system work.

    Common causes are left out, with a warning. `cuts` includes them, and gives names and probabilities.

    Returns:
        The vectors in ascending order, each with the state of every copy in file order.

    Examples:
        >>> import stochastic as sc
        >>> sc.minimal_cuts({"components": {"a": {"count": 2, "p": 0.9}},
        ...                  "gates": {"both": {"type": "series", "inputs": ["a"]}}})
        [(0, 1), (1, 0)]
    """
    loaded = load_for(model, top=top, set=set, phase=phase, level=level, demand=demand)
    loaded, level, deadline = _prepare(loaded, level, max_seconds, "cut vectors")
    with placed(loaded):
        losses = _vectors(minimal_losses(loaded, level, deadline), len(loaded.laws))
        tops = [law.top for law in loaded.laws.values()]
        return sorted(tuple(map(sub, tops, lost)) for lost in losses)


@with_shared_arguments
def fatal_set(
    model: ModelSource,
    *,
    level: int | None = None,
    demand: float | str | None = None,
    set: Settings | None = None,
    top: str | None = None,
    phase: str | None = None,
    max_seconds: float = 60,
) -> States:
    """The failed states that lie one step of one component below a working state.

    Returns:
        The vectors in ascending order, each with the state of every copy in file order.

    Examples:
        >>> import stochastic as sc
        >>> sc.fatal_set({"components": {"a": {"count": 2, "p": 0.9}},
        ...               "gates": {"both": {"type": "series", "inputs": ["a"]}}})
        [(0, 1), (1, 0)]
    """
    loaded = load_for(model, top=top, set=set, phase=phase, level=level, demand=demand)
    loaded, level, deadline = _prepare(loaded, level, max_seconds, "fatal set")
    with placed(loaded):
        states, _ = fatal_steps(Structure(loaded, [level]), deadline)
    return list(map(tuple, states.T.tolist()))


def _prepare(model: Model, level: int | None, max_seconds: float, wanted: str) -> tuple[Model, int, Deadline]:
    """The model with its gates alone, the level and the time limit."""
    require_monotone(model, wanted)
    level, deadline = reachable_level(model, level), Deadline(real_number("max seconds", max_seconds, 0))
    used = influences(model)
    causes = [cause for cause in model.common_causes if not used.isdisjoint(cause.members)]
    if causes:
        warn(
            f"{causes[0].where}: common causes ({listed([cause.name for cause in causes])}) are left out of the "
            f"{wanted}, though they may be behind most failures; use `cuts` for the minimal cut sets with them"
        )
    return replace(model, common_causes=(), copulas=()), level, deadline


def _minimal_gains(model: Model, level: int, deadline: Deadline) -> MinimalSets:
    """The least rises from state 0 that make the system work."""
    wiring = Wiring(model)
    return MinimalSets(wiring.logic, wiring.at_least(model.system, level), True, deadline)


def _vectors(sets: MinimalSets, copies: int) -> Iterator[tuple[int, ...]]:
    count = sets.family.count()
    check_count(count, copies)
    for outcomes in sets.listed(count):
        vector = [0] * copies
        for copy, outcome in outcomes.items():
            vector[copy] = outcome
        yield tuple(vector)
