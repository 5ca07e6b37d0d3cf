"""Picks one option for each stage, for the least total loss within limits on several resources.

Prices for the resources come from the linear relaxation. An option's *excess* is its loss plus the price of what it
needs, less the least such sum in its stage. A whole choice then has the loss

    (a constant) + (its options' excesses) + (the price of what it leaves unused),

whatever the prices are. The last two are never negative, so dynamic programming can drop each partial choice whose sum
of them has passed a gap. The gap grows until a whole choice is left, and that is the best one. Poor prices only
cost time, so the proof doesn't rest on the linear solver's tolerances.
"""

import heapq
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

_FIRST_GAP = 2.0**-14  # as a share of the losses and prices at stake
_MOST_PARTIAL = 4_000_000  # choices at one stage; past it the worst are dropped, and the proof with them
_FEW_PARTIAL = 5000  # with more, doubling the gap could multiply the work a hundredfold, so it grows more slowly
_SLOW_GROWTH = 1.2
_SCALE_STEP = 1e-4  # the linear solver's tolerance is absolute, so losses are scaled to within this factor of its value

Rank = tuple[float, ...]  # less is better
REFUSED: Rank = (1.0,)  # a rank from this on breaks a constraint


class Stage(NamedTuple):
    losses: np.ndarray  # finite, and not negative
    needs: np.ndarray  # int64: options by resources. The first resource is the cost


def best_choice(
    stages: Sequence[Stage], capacity: np.ndarray, rank: Callable[[int, float], Rank]
) -> tuple[list[int] | None, bool]:
    """The options of the best rank, if any is allowed, and whether that is proved.

    `rank` takes the total cost and loss, and must not improve as either grows. The best choice then has the least loss
    for its cost, so ranges of costs are split until none can hold a better one.
    """
    if not all(len(stage.losses) for stage in stages):
        return None, True
    kept = [_undominated(stage) for stage in stages]
    stages = [Stage(stage.losses[own], stage.needs[own]) for stage, own in zip(stages, kept, strict=True)]
    best, best_rank, is_proved = None, REFUSED, True
    cheapest = sum(int(stage.needs[:, 0].min()) for stage in stages)
    ranges = [(rank(cheapest, 0.0), cheapest, int(capacity[0]))]  # each with a bound on its ranks
    while ranges and ranges[0][0] < best_rank:
        _, low, high = heapq.heappop(ranges)
        picks, is_whole = _least_loss(stages, np.array([high, *capacity[1:]]))
        is_proved &= is_whole
        if picks is None:
            continue
        cost = sum(int(stage.needs[pick, 0]) for stage, pick in zip(stages, picks, strict=True))
        loss = sum(float(stage.losses[pick]) for stage, pick in zip(stages, picks, strict=True))
        if rank(cost, loss) < best_rank:
            best, best_rank = [int(own[pick]) for own, pick in zip(kept, picks, strict=True)], rank(cost, loss)
        middle = (low + cost - 1) // 2
        for start, end in ((low, middle), (middle + 1, cost - 1)):
            if start <= end:
                heapq.heappush(ranges, (rank(start, loss), start, end))
    return best, is_proved


def _undominated(stage: Stage) -> np.ndarray:
    """The options that no other equals or beats in the loss and in every resource."""
    left, kept = np.lexsort((*stage.needs.T, stage.losses)), []
    while len(left):
        kept.append(left[0])
        left = left[(stage.needs[left] < stage.needs[left[0]]).any(axis=1)]
    return np.array(kept)


def _least_loss(stages: Sequence[Stage], capacity: np.ndarray) -> tuple[list[int] | None, bool]:
    if (sum(stage.needs.min(axis=0) for stage in stages) > capacity).any():
        return None, True
    prices = _prices(stages, capacity)
    if prices is None:
        return None, True
    priced = [stage.losses + stage.needs @ prices for stage in stages]
    excesses = [each - each.min() for each in priced]
    widest = sum(each.max() for each in excesses) + capacity @ prices  # no choice is further from the constant
    gap, is_proved = _FIRST_GAP * sum(each.min() for each in priced), True
    while True:
        picks, work = _within_gap(stages, excesses, capacity, prices, gap)
        is_proved &= work <= _MOST_PARTIAL
        if picks is not None or gap > widest or not widest:
            return picks, is_proved
        gap *= 2 if work < _FEW_PARTIAL else _SLOW_GROWTH
        gap = gap or min(each[each > 0].min(initial=widest) for each in excesses)


def _prices(stages: Sequence[Stage], capacity: np.ndarray) -> np.ndarray | None:
    """What a unit more of each resource would save in the linear relaxation. None if even that has no solution."""
    from scipy import optimize, sparse

    losses, needs = (np.concatenate(each) for each in zip(*stages, strict=True))
    owners = np.repeat(np.arange(len(stages)), [len(stage.losses) for stage in stages])
    one_each = sparse.csr_array((np.ones(len(owners)), (owners, np.arange(len(owners)))))
    sizes, scale = np.maximum(capacity, 1), 1.0
    while True:
        scaled = np.minimum(losses, scale / _SCALE_STEP) / scale
        found = optimize.linprog(scaled, (needs / sizes).T, capacity / sizes, one_each, np.ones(len(stages)))
        if not found.success:
            return None if found.status == 2 else np.zeros(len(capacity))  # 2 says that it is infeasible
        if not 0 < found.fun < _SCALE_STEP or not scale * found.fun:
            return np.maximum(-found.ineqlin.marginals, 0) * scale / sizes
        scale *= found.fun


def _within_gap(
    stages: Sequence[Stage], excesses: Sequence[np.ndarray], capacity: np.ndarray, prices: np.ndarray, gap: float
) -> tuple[list[int] | None, int]:
    """The best choice among those within the gap, and the most partial choices that any stage had."""
    options = [np.argsort(each)[: np.count_nonzero(each <= gap)] for each in excesses]
    needs = [stage.needs[own] for stage, own in zip(stages, options, strict=True)]
    # The least and the most that the stages still to come can take.
    least, most = sum(each.min(axis=0) for each in needs), sum(each.max(axis=0) for each in needs)
    spare, excess, trail, work = capacity[None], np.zeros(1), [], 0
    # Stages whose options differ most go first, since it then shows early what can't be used up or made good.
    order = np.argsort([-np.ptp(each, axis=0) @ prices for each in needs], kind="stable").tolist()
    for own, own_needs, own_excess in ((options[i], needs[i], excesses[i]) for i in order):
        least, most = least - own_needs.min(axis=0), most - own_needs.max(axis=0)
        fitting = np.searchsorted(own_excess[own], gap - excess, side="right")
        work = max(work, int(fitting.sum()))
        fitting[np.cumsum(fitting) > _MOST_PARTIAL] = 0
        before = np.repeat(np.arange(len(fitting)), fitting)
        option = np.arange(len(before)) - (np.cumsum(fitting) - fitting)[before]
        spare = spare[before] - own_needs[option]
        unused = np.maximum(spare - most, 0)
        spare, excess = spare - unused, excess[before] + own_excess[own[option]] + unused @ prices
        # Of the partial choices that leave the same, only the best goes on. They stay in the order of their excess.
        alive = np.flatnonzero((spare >= least).all(axis=1) & (excess <= gap))
        if not len(alive):
            return None, work
        alive = alive[np.lexsort((excess[alive], *spare[alive].T))]
        alive = alive[np.append(True, np.diff(spare[alive], axis=0).any(axis=1))]
        alive = alive[np.argsort(excess[alive], kind="stable")]
        spare, excess = spare[alive], excess[alive]
        trail.append((before[alive], own[option[alive]]))
    picks, place = [0] * len(stages), 0
    for i, (before, option) in zip(reversed(order), reversed(trail), strict=True):
        picks[i], place = int(option[place]), before[place]
    return picks, work
