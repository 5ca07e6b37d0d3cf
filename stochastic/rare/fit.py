"""Tilts and their shares, fitted to failed states."""

import numpy as np
from scipy.sparse import csr_array

from stochastic.rare.bits import Evaluator
from stochastic.rare.mixture import Mixture, Tilts, effective_size, expit, logit, on_grid
from stochastic.rare.tree import Tree

STRAYS = 0.3  # how many events a family's samples take from outside it, on average, and how many they omit
EM_STEPS = 4
ENOUGH = 150  # effective samples to fit to
RUNGS = 16
TRIALS = 128  # states tried on each rung


def temper(log_weights: np.ndarray) -> np.ndarray:
    """Weights raised to the highest power, up to 1, that leaves enough of them to learn from."""
    for power in 0.8 ** np.arange(60):
        weights = np.exp(power * (log_weights - log_weights.max()))
        if effective_size(weights) >= min(ENOUGH, len(weights) / 3):
            break
    return weights


def thin(masses: np.ndarray, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """At most `count` places, and masses for them that stand for all and sum to 1 (priority sampling)."""
    if len(masses) <= count:
        return np.arange(len(masses)), masses / masses.sum()
    priorities = masses / (1 - rng.random(len(masses)))
    order = np.argsort(-priorities, kind="stable")
    kept = np.maximum(masses[order[:count]], priorities[order[count]])
    return order[:count], kept / kept.sum()


def _unhidden(tree: Tree, seen: np.ndarray) -> np.ndarray:
    """From the share of states that show each event, its share among those that don't hide it."""
    return np.minimum(seen / np.maximum(1 - seen @ tree.hides, 1e-9), 1) if tree.hides.nnz else seen


def _first_rung(
    fails: Evaluator, start: np.ndarray, way: np.ndarray, ceiling: np.ndarray, noise: np.ndarray
) -> np.ndarray | None:
    """The least shift of the log odds along `way` at which failure is common, or as common as it gets."""
    low, high = 0.0, np.abs(start).max() + np.log(len(start)) + 5
    found = None
    for _ in range(3):
        shifts = np.linspace(low, high, RUNGS)
        tilts = np.minimum(start + shifts[:, None] * way, ceiling)
        trials = [np.packbits(noise < tilt[:, None], axis=1).view(np.uint64) for tilt in tilts]
        hits = np.bitwise_count(fails(np.hstack(trials))).reshape(RUNGS, -1).sum(axis=1)
        if not hits.any():
            break
        first = int(np.argmax(hits >= min(TRIALS / 3, hits.max() / 2)))
        found, low, high = tilts[first], shifts[max(first - 1, 0)], shifts[first]
    return found


def find_explorers(tree: Tree, fails: Evaluator, rng: np.random.Generator) -> list[np.ndarray]:
    """Tilts under which failure is common, from one that keeps the events' ranking to one that ignores it.

    The first finds failures of many likely events, the last those of a few unlikely ones.
    """
    noise = rng.logistic(size=(tree.size, TRIALS)).astype(np.float32)
    ways, tilts = tree.ways, []
    for power in (1, 0.5, 0.15, 0):
        start = np.where(ways < 0, tree.log_odds, power * tree.log_odds - (1 - power) * np.log(tree.size))
        # An event that cuts both ways is taken up to even odds; failing that, left alone, then made sure.
        for rise, ceiling in ((1, 0), (0, 0), (1, np.inf)):
            way, ceilings = np.where(ways, ways, rise), np.where(ways, np.inf, ceiling)
            if (tilt := _first_rung(fails, start, way, ceilings, noise)) is not None:
                tilts.append(tilt)
                break
    return tilts


def _beyond_noise(target: np.ndarray, current: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Moves from `current` towards `target` by the part of the gap that `noise` doesn't explain."""
    gap = target - current
    return current + gap * np.maximum(0, 1 - np.square(noise) / np.maximum(np.square(gap), 1e-300))


def _shifted(log_odds: np.ndarray, roles: csr_array, wanted: np.ndarray) -> np.ndarray:
    """Adds one number to the log odds of each role's events, so that `wanted` of them occur on average."""
    sizes = roles.sum(axis=0)
    goal = logit((wanted / sizes).clip(1e-11, 1 - 1e-11))
    for _ in range(4):  # exact at once where a role's events are equally likely
        now = logit((expit(log_odds) @ roles / sizes).clip(1e-300, 1 - 1e-12))
        log_odds = log_odds + (goal - now) @ roles.T
    return log_odds


def refit_tilt(tree: Tree, log_odds: np.ndarray, seen: np.ndarray, effective: float) -> np.ndarray:
    """One step of cross-entropy, towards the share of failures in which each event was `seen`.

    Noise in thousands of separate estimates would ruin the weights. So events of one role first move
    together, and one moves alone only on clear evidence.
    """
    seen, tilt = _unhidden(tree, seen), expit(log_odds)
    variances = np.maximum(tilt * (1 - tilt), seen * (1 - seen)) / effective
    for roles, caution in zip(tree.roles, (1.5, 2.5), strict=True):
        wanted = _beyond_noise(seen @ roles, tilt @ roles, caution * np.sqrt(variances @ roles))
        log_odds = _shifted(log_odds, roles, wanted)
        tilt = expit(log_odds)
    floor = 0.1 / max(len(seen), effective)
    return logit(_beyond_noise(seen, tilt, 3 * np.sqrt(variances)).clip(np.minimum(floor, tilt) + 1e-12, 1 - floor))


def fit_families(
    tree: Tree,
    least: np.ndarray,
    cuts: csr_array,
    masses: np.ndarray,
    count: int,
    rng: np.random.Generator,
    *,
    tied: bool,
) -> Tilts:
    """At most `count` tilts, each for a family of like cut sets, by expectation-maximisation.

    No event's log odds go below `least`. If `tied`, a family says only how many events of each role
    occur, so that a few cut sets can stand for all their symmetric copies.
    """
    masses, roles = masses / masses.sum() + 1e-200, tree.roles[-1]
    spread = np.sqrt(cuts.T @ masses) + 1 / len(least)
    strays = STRAYS * spread / max(spread.sum(), 3)
    background = on_grid(np.maximum(least, logit(strays)))

    def around(centres: np.ndarray) -> np.ndarray:
        most = 1 - STRAYS / np.maximum(centres.sum(axis=1, keepdims=True), 3)
        centres = _unhidden(tree, centres)
        if tied:
            centres = expit(_shifted(tree.log_odds, roles, centres @ roles))
        steps = 16 if tied else 2
        rounded = on_grid(logit(np.clip(centres, strays, most)), steps)
        return np.where(rounded > background + 1 / steps, rounded, background)

    # Seeds are drawn by mass, among the cut sets that would give different tilts.
    salt = roles @ rng.integers(2**30, size=roles.shape[1]) if tied else rng.random(tree.size)
    _, firsts, kinds = np.unique(cuts @ salt, return_index=True, return_inverse=True)
    seeds = firsts[np.argsort(-np.log(np.bincount(kinds, masses)) - rng.gumbel(size=len(firsts)))[:count]]
    tilts = Tilts.even(tree, *around(cuts[seeds].toarray()))
    for _ in range(EM_STEPS):
        table, _ = tilts.joint(cuts)
        table *= (masses / table.sum(axis=1))[:, None]
        shares = table.sum(axis=0)
        kept = shares > 1e-6
        tilts = Tilts(tree, shares[kept], around((cuts.T @ table).T[kept] / shares[kept, None]))
    shares = tilts.shares**0.7  # a light family gets more than its due, as its mass is less certain
    return Tilts(tree, shares / shares.sum(), tilts.log_odds)


def best_amounts(mixture: Mixture, states: csr_array, masses: np.ndarray) -> dict[str, float]:
    """The amounts of a mixture's parts that best explain states with these masses, which sum to 1."""
    logs = mixture.log_densities(states)
    densities = np.exp(logs - logs.max(axis=0))
    amounts = np.full(len(densities), 1 / len(densities))
    for _ in range(12):
        joint = densities * amounts[:, None]
        amounts = (joint * (masses / joint.sum(axis=0))).sum(axis=1) + 1e-9
    amounts = amounts**0.6  # a part that explains little may still be all that serves those states
    return dict(zip(mixture.parts, (amounts / amounts.sum()).tolist(), strict=True))
