"""The exact distribution of the components' states at the moment the system fails.

The system fails at t when one variable drops at t, and the others are then in states that make this
drop fatal. So each fatal step is an integral of a product of state probabilities against one cdf.
A `markov` component can skip states, so its fatal step is split by the state in which it lands.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stochastic.core.solver.deadline import Deadline, Unsolved
from stochastic.reliability.analysis.lifetime.border import MAX_VECTORS, fatal_steps
from stochastic.reliability.analysis.lifetime.structure import CELLS, Structure
from stochastic.reliability.laws import moments, quadrature
from stochastic.reliability.laws.basic import Fixed, Law
from stochastic.reliability.laws.distributions import Tails
from stochastic.reliability.laws.multi_state import Markov
from stochastic.reliability.laws.stages import drops, stays
from stochastic.reliability.model import copulas
from stochastic.reliability.model.system import Copula, Model

_NEGLIGIBLE = 1e-14  # of a state that only a stay of no length can reach
_TOLERANCE = 1e-10  # of the quadrature's own error estimate on a panel, for all the products together
_LOST = 1e-7  # the probability by which the states may fall short of 1, or pass it
_NARROWEST = 1e-13  # of a panel, in the log of the time; within a narrower one doubles hardly differ
_MAX_PANELS = 20_000


class _Factor(NamedTuple):
    """A function of time: the probability of a source's outcome, or the rate of a drop into it."""

    laws: tuple[Law, ...]  # two for a copula's pair, the one that drops first
    copula: Copula | None
    outcome: int
    dropping: bool
    skipped: int = 0  # by how many states the drop goes on past the outcome


def fatal_distribution(
    model: Model, level: int, deadline: Deadline, never_fails: float = 0.0
) -> dict[tuple[int, ...], float]:
    """The probabilities add up to 1 - `never_fails`. Raises Unsolved, with no place or remedy."""
    structure = Structure(model, [level])
    pairs = {
        (structure.index[a], structure.index[b]): Copula(copula.type, copula.parameter, ())
        for copula in model.copulas
        for a, b in copula.pairs
    }
    if any(copula.type == "gaussian" and copula.parameter == 1 for copula in pairs.values()):
        raise Unsolved("with rho = 1 two components can fail at once, which the exact method leaves out")
    if any(structure.laws[member].top > 1 for pair in pairs for member in pair):
        raise Unsolved("the exact method leaves out the fatal states under a copula on multi-state components")
    states, rescues = fatal_steps(structure, deadline)
    rescues[[isinstance(law, Fixed) for law in structure.laws]] = False  # such a variable never drops
    variable, step, skipped = _fatal_drops(structure.laws, states, rescues)
    factors, products, product_of = _products(structure.laws, pairs, states, variable, step, skipped)
    chances = _integrate(factors, products, deadline)[product_of]
    found: dict[tuple[int, ...], float] = {}
    parts = [*_landings(structure.laws, states, variable, step, skipped, chances), _at_start(structure, pairs)]
    for ends, weights in parts:
        for state, weight in zip(map(tuple, structure.struck(ends).T.tolist()), weights.tolist(), strict=True):
            found[state] = found.get(state, 0.0) + weight
    total = sum(found.values())
    if not abs(total + never_fails - 1) < _LOST:
        raise Unsolved("the fatal states can't be integrated to 1e-6")
    return {state: chance / total * (1 - never_fails) for state, chance in sorted(found.items()) if chance > 0}


def _fatal_drops(laws: list[Law], states: np.ndarray, rescues: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each fatal drop: the variable that drops, the number of the fatal step, and how many states it skips."""
    variable, step = np.nonzero(rescues)
    can_skip = np.array([isinstance(law, Markov) for law in laws])
    landings = 1 + can_skip[variable] * states[variable, step].astype(int)
    skipped = np.arange(landings.sum()) - np.repeat(np.cumsum(landings) - landings, landings)
    return np.repeat(variable, landings), np.repeat(step, landings), skipped


def _products(
    laws: list[Law],
    pairs: dict[tuple[int, int], Copula],
    states: np.ndarray,
    variable: np.ndarray,
    step: np.ndarray,
    skipped: np.ndarray,
) -> tuple[list[_Factor], np.ndarray, np.ndarray]:
    """The factors, the distinct products as rows of factor numbers, and each fatal step's product.

    Equal components give equal products, so a voter with thousands of fatal states takes one integral.
    """
    numbers: dict[_Factor, int] = {}

    def numbered(members: tuple[int, ...], copula: Copula | None, dropping: bool, skips: int = 0) -> np.ndarray:
        own = tuple(laws[i] for i in members)
        outcomes = 4 if copula else own[0].top + 1
        table = [numbers.setdefault(_Factor(own, copula, j, dropping, skips), len(numbers)) for j in range(outcomes)]
        outcome = 2 * states[members[0]] + states[members[1]] if copula else states[members[0]]
        return np.array(table, dtype=np.int32)[outcome]

    tied = {i for pair in pairs for i in pair}
    sources: list[tuple[tuple[int, ...], Copula | None]] = [*pairs.items()]
    sources += [((i,), None) for i in range(len(laws)) if i not in tied]
    resting = np.array([numbered(members, copula, False) for members, copula in sources]).T
    distinct: dict[bytes, int] = {}
    product_of = np.empty(len(step), dtype=int)
    for column, (members, copula) in enumerate(sources):
        for turned in dict.fromkeys([members, members[::-1]]):
            chosen = np.flatnonzero(variable == turned[0])
            rows = resting[step[chosen]]
            for skips in np.unique(skipped[chosen]).tolist():
                alike = skipped[chosen] == skips
                rows[alike, column] = numbered(turned, copula, True, skips)[step[chosen[alike]]]
            rows.sort(axis=1)
            product_of[chosen] = [distinct.setdefault(row.tobytes(), len(distinct)) for row in rows]
            if len(distinct) * len(sources) > 4 * CELLS:
                raise Unsolved("there are too many different fatal states to integrate")
    return list(numbers), np.frombuffer(b"".join(distinct), np.int32).reshape(len(distinct), len(sources)), product_of


def _drop_tails(law: Law, times: np.ndarray) -> list[Tails]:
    """For each j, the probabilities that the state is at most j, and above j."""
    if not isinstance(law, Fixed | Markov):
        return [drop.tails(times) for drop in drops(law)]
    states = law.states_at(times.ravel()).reshape(*times.shape, -1)
    return [(states[..., :j].sum(axis=-1), states[..., j:].sum(axis=-1)) for j in range(1, law.top + 1)]


def _share_that_skips(law: Markov, states: np.ndarray, border: int, skipped: int) -> np.ndarray:
    """Of the drops from above the state `border` to it or below, the share at each time that skips so many states."""
    flows = states[:, border + 1 :] @ np.array(law.rates)[border + 1 :, : border + 1]  # as [time, where it lands]
    total = flows.sum(axis=1)
    landing = flows[:, border - skipped] if skipped <= border else 0 * total
    return landing / np.where(total > 0, total, 1)


def _factor_values(factors: list[_Factor], times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The factors as [factor, panel, node], and how badly the nodes of each panel resolve the cdfs."""
    laws = {law for factor in factors for law in factor.laws}
    states = {law: law.states_at(times.ravel()) for law in laws}
    tails = {law: _drop_tails(law, times) for law in laws}
    joints: dict[tuple[tuple[Law, ...], Copula], np.ndarray] = {}
    values = np.zeros((len(factors), *times.shape))
    for row, (own, copula, outcome, dropping, skipped) in zip(values, factors, strict=True):
        state = outcome // 2 if copula else outcome
        if dropping and state < own[0].top:
            below, above = tails[own[0]][state]
            row[:] = quadrature.slopes(np.where(below[:, :1] < 0.5, below, -above))
            if isinstance(own[0], Markov):
                row *= _share_that_skips(own[0], states[own[0]], state, skipped).reshape(times.shape)
            if copula:
                failed = copulas.conditional(copula, (below, above), tails[own[1]][0])
                row *= 1 - failed if outcome % 2 else failed
        elif copula and not dropping:
            if (own, copula) not in joints:
                joints[own, copula] = copulas.joint_states(copula, states[own[0]], states[own[1]])
            row[:] = joints[own, copula][:, state, outcome % 2].reshape(times.shape)
        elif not dropping:
            row[:] = states[own[0]][:, state].reshape(times.shape)
    return values, np.max([quadrature.roughness(below) for law in laws for below, _ in tails[law]], axis=0)


def _integrate(factors: list[_Factor], products: np.ndarray, deadline: Deadline) -> np.ndarray:
    """Each product over all time, on panels in the log of the time that all products share."""
    total = np.zeros(len(products))
    edges = np.log(moments.GRID)
    low, high = edges[:-1], edges[1:]
    for _ in range(_MAX_PANELS):
        if not len(low) or not len(products):
            return total
        batch = max(CELLS // (4 * (quadrature.DEGREE + 1) * max(len(products), len(factors))), 1)
        nodes = quadrature.nodes_between(low[:batch], high[:batch])
        values, unresolved = _factor_values(factors, np.exp(nodes))
        integrands = np.ones((len(products), *nodes.shape))
        for column in products.T:
            deadline.check()
            integrands *= values[column]
        error = np.maximum(quadrature.roughness(integrands).sum(axis=0), unresolved)
        rough = (error > _TOLERANCE) & (nodes[:, -1] - nodes[:, 0] > _NARROWEST)
        total += (integrands[:, ~rough] @ quadrature.WEIGHTS).sum(axis=1)
        left, right = quadrature.halves(low[:batch][rough], high[:batch][rough])
        low, high = np.concatenate([low[batch:], left]), np.concatenate([high[batch:], right])
        if len(low) > _MAX_PANELS:
            break
    raise Unsolved("the fatal states can't be integrated to 1e-6")


def _landings(
    laws: list[Law],
    states: np.ndarray,
    variable: np.ndarray,
    step: np.ndarray,
    skipped: np.ndarray,
    chances: np.ndarray,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Where the fatal steps end: a stay of no length carries the variable on at the same moment."""
    aging = {law for law in laws if not isinstance(law, Fixed | Markov)}
    at_zero = {law: np.array([0.0, *(stay.at_zero for stay in reversed(stays(law)))]) for law in aging}
    for i, law in enumerate(laws):
        ends, weights = states[:, step[variable == i]], np.maximum(chances[variable == i], 0)
        ends[i] = ends[i] - skipped[variable == i]
        while len(weights):
            onward = weights * (at_zero[law][ends[i]] if law in aging else 0)
            yield ends, weights - onward
            ends, weights = ends[:, onward > _NEGLIGIBLE], onward[onward > _NEGLIGIBLE]
            ends[i] -= 1


def _at_start(structure: Structure, pairs: dict[tuple[int, int], Copula]) -> tuple[np.ndarray, np.ndarray]:
    """The states in which the system has failed at time 0 already."""
    own = [law.states_at(np.zeros(1)) for law in structure.laws]
    tied = {i for pair in pairs for i in pair}
    tables = {(i,): own[i][0] for i in range(len(own)) if i not in tied} | {
        (a, b): copulas.joint_states(copula, own[a], own[b])[0] for (a, b), copula in pairs.items()
    }
    states, weights = np.zeros((len(own), 1), dtype=np.uint8), np.ones(1)
    for members, table in tables.items():
        grown = np.multiply.outer(weights, table)
        parents, *outcomes = np.nonzero(grown > _NEGLIGIBLE)
        if len(parents) > MAX_VECTORS:
            raise Unsolved(f"the system can start in over {MAX_VECTORS:,} states")
        states, weights = states[:, parents], grown[grown > _NEGLIGIBLE]
        states[list(members)] = outcomes
    failed = ~structure.works(states)
    return states[:, failed], weights[failed]
