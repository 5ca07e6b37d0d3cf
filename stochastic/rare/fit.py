"""Tilts and their shares, fitted to failed states."""

import numpy as np
from scipy.sparse import csr_array

from stochastic.rare.bits import Evaluator
from stochastic.rare.mixture import Mixture, even, expit, logit
from stochastic.rare.tree import Tree

STRAYS = 0.3  # how many events a family's samples take from outside it, on average, and how many they omit
GRID = 4  # a family's log odds are multiples of 1 / GRID, so that families share the engine's sources
EM_STEPS = 4
RUNGS = 16
TRIALS = 128  # states tried on each rung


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


def find_explorers(
    tree: Tree, fails: Evaluator, ways: np.ndarray, rng: np.random.Generator
) -> list[np.ndarray]:
    """Tilts under which failure is common, from one that keeps the events' ranking to one that ignores it.

    The first finds failures of many likely events, the last those of a few unlikely ones.
    """
    noise = rng.logistic(size=(tree.size, TRIALS)).astype(np.float32)
    tilts = []
    for power in (1, 0.5, 0.1):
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


def refit_tilt(log_odds: np.ndarray, roles: np.ndarray, seen: np.ndarray, effective: float) -> np.ndarray:
    """One step of cross-entropy, towards the share of failures in which each event was `seen`.

    Noise in thousands of separate estimates would ruin the weights. So events of one role first move
    together, and one moves alone only on clear evidence.
    """
    floor = 0.1 / max(len(seen), effective)

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(roles, values)

    tilt = expit(log_odds)
    noise = np.sqrt(total(np.maximum(tilt * (1 - tilt), seen * (1 - seen))) / effective)
    wanted = _beyond_noise(total(seen), total(tilt), 1.5 * noise)
    for _ in range(8):  # Newton's method, damped
        step = (wanted - total(tilt)) / (total(tilt * (1 - tilt)) + 1e-12)
        log_odds = log_odds + step.clip(-1, 1)[roles]
        tilt = expit(log_odds)
    noise = np.sqrt(np.maximum(tilt * (1 - tilt), seen * (1 - seen)) / effective)
    return logit(_beyond_noise(seen, tilt, 3 * noise).clip(np.minimum(floor, tilt) + 1e-12, 1 - floor))


def fit_families(
    least: np.ndarray, cuts: csr_array, masses: np.ndarray, count: int, rng: np.random.Generator
) -> Mixture:
    """At most `count` tilts, each for a family of like cut sets, by expectation-maximisation.

    No event's log odds go below `least`.
    """
    masses = masses / masses.sum() + 1e-200
    spread = np.sqrt(cuts.T @ masses) + 1 / len(least)
    strays = STRAYS * spread / max(spread.sum(), 3)
    background = np.maximum(least, logit(strays))

    def around(centres: np.ndarray) -> np.ndarray:
        most = 1 - STRAYS / np.maximum(centres.sum(axis=1, keepdims=True), 3)
        tilts = np.round(GRID * logit(np.clip(centres, strays, most))) / GRID
        return np.where(tilts > background + 1 / GRID, tilts, background)

    seeds = np.argsort(-np.log(masses) - rng.gumbel(size=len(masses)))[:count]
    mixture = even(*np.unique(around(cuts[seeds].toarray()), axis=0))
    for _ in range(EM_STEPS):
        table, _ = mixture.joint(cuts)
        table *= (masses / table.sum(axis=1))[:, None]
        shares = table.sum(axis=0)
        kept = shares > 1e-6
        mixture = Mixture(shares[kept], around((cuts.T @ table).T[kept] / shares[kept, None]))
    shares = mixture.shares**0.7  # a light family gets more than its due, as its mass is less certain
    return Mixture(shares / shares.sum(), mixture.log_odds)


def best_amounts(log_densities: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The blend of some laws (rows) that best explains the weighted states (columns)."""
    densities = np.exp(log_densities - log_densities.max(axis=0))
    amounts = np.full(len(densities), 1 / len(densities))
    for _ in range(12):
        joint = densities * amounts[:, None]
        amounts = (joint * (weights / joint.sum(axis=0))).sum(axis=1) / weights.sum() + 1e-9
    return amounts
