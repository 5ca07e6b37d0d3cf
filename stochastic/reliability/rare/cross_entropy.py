"""Fits tilts, and the shares of a mixture, to weighted failed states.

The best proposal is the true law given failure. The cross-entropy method (Rubinstein and Kroese) approaches it by
giving each event the frequency that it has among weighted failures. For a mixture, that is expectation-maximisation.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.special import expit, logit

from stochastic.reliability.rare.bits import Evaluator
from stochastic.reliability.rare.events import Events
from stochastic.reliability.rare.mixture import GRID, Mixture, Tilts, effective_size, on_grid

FLATTENING = 0.65  # Fitted shares are raised to this power, because the small ones are the least certain.
_COARSE_GRID = 2  # This stands for `GRID` in the tilts that aren't symmetric.
_START_POWERS = (1, 0)  # The first tilts keep the events' ranking (failures of many likely ones), or ignore it.
_START_SHIFTS = 16  # The shift at which a third of the trials fail is sought on a grid of so many, refined twice.
_START_TRIALS = 128  # Each shift gets so many trials.
_ENOUGH_STATES = 150  # Tempering aims for this effective size.
_ROLE_CAUTION = 2.0  # A change to a role must exceed so many standard errors.
_EVENT_CAUTION = 3.0  # One to a single event must exceed more, since those get more tries.
_STRAY_EVENTS = 0.3  # A cluster's sample has so many events from outside it, and lacks as many, to reach others.
_EM_STEPS = 4  # Expectation-maximisation settles quickly, so the tilts get only so many steps of it.
_SHARE_STEPS = 12  # The parts' shares get so many.


def temper(log_weights: np.ndarray) -> np.ndarray:
    """Weights raised to the highest power, up to 1, that leaves enough of them to learn from."""
    for power in 0.8 ** np.arange(60):
        weights = np.exp(power * (log_weights - log_weights.max()))
        if effective_size(weights) >= min(_ENOUGH_STATES, len(weights) / 3):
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


def starting_tilts(fails: Evaluator, rng: np.random.Generator) -> list[np.ndarray]:
    """Log odds under which failure is common, found by shifting those of all events together."""
    events, signs, tilts = fails.events, fails.events.signs, []
    noise = rng.logistic(size=(events.size, _START_TRIALS)).astype(np.float32)
    for power in _START_POWERS:
        start = np.where(signs < 0, events.log_odds, power * events.log_odds - (1 - power) * np.log(events.size))
        # An event that can both cause and prevent failure is raised to even odds, or else left alone, or made sure.
        for rise, ceiling in ((1, 0), (0, 0), (1, np.inf)):
            tilt = _least_shift(fails, start, np.where(signs, signs, rise), np.where(signs, np.inf, ceiling), noise)
            if tilt is not None:
                tilts.append(tilt)
                break
    return tilts


def _least_shift(
    fails: Evaluator, start: np.ndarray, direction: np.ndarray, ceiling: np.ndarray, noise: np.ndarray
) -> np.ndarray | None:
    low, high, found = 0.0, np.abs(start).max() + np.log(len(start)) + 5, None  # at `high`, every event is near sure
    for _ in range(3):
        shifts = np.linspace(low, high, _START_SHIFTS)
        tilts = np.minimum(start + shifts[:, None] * direction, ceiling)
        trials = [np.packbits(noise < tilt[:, None], axis=1).view(np.uint64) for tilt in tilts]
        hits = np.bitwise_count(fails(np.hstack(trials))).reshape(len(shifts), -1).sum(axis=1)
        if not hits.any():
            break
        first = int(np.argmax(hits >= min(_START_TRIALS / 3, hits.max() / 2)))
        found, low, high = tilts[first], shifts[max(first - 1, 0)], shifts[first]
    return found


def _unhidden(events: Events, seen: np.ndarray) -> np.ndarray:
    """From the share of states that show each event, its share among those that don't hide it."""
    return np.minimum(seen / np.maximum(1 - seen @ events.hides, 1e-9), 1) if events.hides.nnz else seen


def _shrunk(target: np.ndarray, current: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Moves from `current` towards `target` by the part of the gap that `noise` doesn't explain (as James-Stein)."""
    gap = target - current
    return current + gap * np.maximum(0, 1 - np.square(noise) / np.maximum(np.square(gap), 1e-300))


def _shift_roles(log_odds: np.ndarray, roles: csr_array, wanted: np.ndarray) -> np.ndarray:
    """Adds one number to the log odds of each role's events, so that `wanted` of them occur on average."""
    sizes = roles.sum(axis=0)
    goal = logit((wanted / sizes).clip(1e-11, 1 - 1e-11))
    for _ in range(4):  # exact at once where a role's events are equally likely
        now = logit((expit(log_odds) @ roles / sizes).clip(1e-300, 1 - 1e-12))
        log_odds = log_odds + (goal - now) @ roles.T
    return log_odds


def cross_entropy_step(events: Events, log_odds: np.ndarray, states: csr_array, weights: np.ndarray) -> np.ndarray:
    """The next log odds of one tilt. No event is made less harmful than it truly is.

    Noise in thousands of separate frequencies would ruin the weights. So the events of a role move together first,
    and one moves alone only on clear evidence.
    """
    effective, roles = effective_size(weights), events.roles
    seen, tilt = _unhidden(events, states.T @ (weights / weights.sum())), expit(log_odds)
    variances = np.maximum(tilt * (1 - tilt), seen * (1 - seen)) / effective
    wanted = _shrunk(seen @ roles, tilt @ roles, _ROLE_CAUTION * np.sqrt(variances @ roles))
    tilt = expit(_shift_roles(log_odds, roles, wanted))
    floor = 0.1 / max(len(seen), effective)  # an event that wasn't seen is rare, but not impossible
    moved = _shrunk(seen, tilt, _EVENT_CAUTION * np.sqrt(variances))
    moved = logit(moved.clip(np.minimum(floor, tilt) + 1e-12, 1 - floor))
    return np.where(events.signs * (moved - events.log_odds) < 0, events.log_odds, moved)


def fit_clusters(
    least: Tilts, sets: csr_array, masses: np.ndarray, count: int, rng: np.random.Generator, *, symmetric: bool
) -> Tilts:
    """At most `count` tilts, each for a cluster of like cut sets, with no log odds below those of `least`.

    A `symmetric` tilt says only how many events of each role occur, so a few cut sets stand for all their twins.
    """
    events, roles, masses = least.events, least.events.roles, masses / masses.sum() + 1e-200
    spread = np.sqrt(sets.T @ masses) + 1 / events.size
    strays = _STRAY_EVENTS * spread / max(spread.sum(), 3)
    background = on_grid(np.maximum(least.log_odds[0], logit(strays)))
    grid = GRID if symmetric else _COARSE_GRID

    def log_odds_for(frequencies: np.ndarray) -> np.ndarray:
        most = 1 - _STRAY_EVENTS / np.maximum(frequencies.sum(axis=1, keepdims=True), 3)
        frequencies = _unhidden(events, frequencies)
        if symmetric:
            frequencies = expit(_shift_roles(events.log_odds, roles, frequencies @ roles))
        rounded = on_grid(logit(np.clip(frequencies, strays, most)), grid)
        return np.where(rounded > background + 1 / grid, rounded, background)

    # The first centres are drawn by mass (with Gumbel noise), among the cut sets that would give different tilts.
    hashes = roles @ rng.integers(2**30, size=roles.shape[1]) if symmetric else rng.random(events.size)
    _, firsts, kinds = np.unique(sets @ hashes, return_index=True, return_inverse=True)
    drawn = np.argsort(-np.log(np.bincount(kinds, masses)) - rng.gumbel(size=len(firsts)))[:count]
    tilts = Tilts.even(events, *log_odds_for(sets[firsts[drawn]].toarray()))
    for _ in range(_EM_STEPS):
        table, _ = tilts.joint(sets)
        table *= (masses / table.sum(axis=1))[:, None]
        shares = table.sum(axis=0)
        kept = shares > 1e-6
        tilts = Tilts(events, shares[kept], log_odds_for((sets.T @ table).T[kept] / shares[kept, None]))
    shares = tilts.shares**FLATTENING
    return Tilts(events, shares / shares.sum(), tilts.log_odds)


def fit_shares(mixture: Mixture, states: csr_array, masses: np.ndarray) -> dict[str, float]:
    """The shares of a mixture's parts that best explain states with these masses, which sum to 1."""
    logs = mixture.log_densities(states)
    densities, shares = np.exp(logs - logs.max(axis=0)), np.ones(len(logs))
    for _ in range(_SHARE_STEPS):
        joint = densities * shares[:, None]
        shares = (joint * (masses / joint.sum(axis=0))).sum(axis=1) + 1e-9
    shares = shares**FLATTENING
    return dict(zip(mixture.parts, (shares / shares.sum()).tolist(), strict=True))
