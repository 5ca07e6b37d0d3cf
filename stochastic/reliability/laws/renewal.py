"""How likely a repaired component is to be down at a time, for any life and any repair time.

The component is down either in its first repair or in a later one. The first is one integral, which keeps its digits
however early the time is. The later ones come from the renewal equation. Each duration is rounded to a lattice in a
way that keeps its mean, which makes the equation a quotient of power series, taken by the FFT. The error falls with
the square of the lattice's step, so the step is halved until two lattices agree.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from stochastic.core.errors import LimitError
from stochastic.reliability.laws import quadrature
from stochastic.reliability.laws.basic import USE_HISTORIES
from stochastic.reliability.laws.convolution import tabulate
from stochastic.reliability.laws.distributions import Distribution

# The relative error that is aimed at. The manual promises 1e-4.
_TOLERANCE = 1e-5
# A term that is a smaller share of the answer than this is left out, and an integral is taken to this share.
_NEGLIGIBLE = 1e-7
# The FFT's rounding errors are about this share of the largest value that a lattice could hold.
_NOISE = 1e-11
_FEWEST_STEPS = 2**9
_FINE_STEPS = 2**17
_MOST_STEPS = 2**19
# Times within a factor of 4 share their lattices. Those below this share of a typical repair time all do.
_EARLIEST = 2.0**-20
# The FFT is this many times longer than the lattice.
_PADDING = 4
# This share of the later terms of a series wraps round into the earlier ones.
_ALIASING = 1e-12
# The first panels of the integral over a repair time, as the log-odds of its quantiles.
_LOG_ODDS = np.array([-30.0, -12, -4, 0, 4, 12, 30])
# That integral is taken for this many times at once, which bounds the memory.
_TIMES_AT_ONCE = 1024
# A normal distribution's quartiles are this many standard deviations apart.
_QUARTILE_GAP = 1.35
# A wave of failures is marked at these distances from its middle, in standard deviations.
_WAVE_MARKS = np.array([-6.0, -2, 2, 6])

_table = lru_cache(maxsize=256)(tabulate)  # SciPy's own tails can be slow


def ends_between(duration: Distribution, young: np.ndarray, old: np.ndarray) -> np.ndarray:
    """P(young < duration <= old), from the smaller tails. A duration of 0 counts where `young` is 0 or less."""
    (ended_young, lasts_young), (ended_old, lasts_old) = duration.tails(young), duration.tails(old)
    between = np.where(ended_old < 0.5, ended_old - ended_young, lasts_young - lasts_old)
    return np.where(young > 0, np.maximum(between, 0), ended_old)


@dataclass(frozen=True)
class Renewal:
    """A component that alternates between lives and repairs. `subject` has its place and name, for messages."""

    life: Distribution
    repair: Distribution
    starts_failed: bool
    subject: str

    def down(self, times: np.ndarray) -> np.ndarray:
        """The probability that it is in repair at each time. Raises LimitError where no lattice is fine enough."""
        failed, mended = self.life.tails(times)[0], self.repair.tails(times)[0]
        if self.starts_failed:
            down, later_at_most = self.repair.tails(times)[1], mended * failed
        else:
            parts = np.array_split(times, len(times) // _TIMES_AT_ONCE + 1)
            down, later_at_most = np.concatenate(list(map(self._in_first_repair, parts))), failed * mended * failed
        matters = later_at_most > _NEGLIGIBLE * down
        earliest = _EARLIEST * self.repair.typical()
        horizons = 4 ** np.ceil(np.log2(np.maximum(times, earliest)) / 2)
        for horizon in np.unique(horizons[matters]).tolist():
            chosen = matters & (horizons == horizon)
            down[chosen] += self._in_later_repair(times[chosen], down[chosen], horizon)
        return np.clip(down, 0, 1)

    def waves(self, until: float) -> np.ndarray:
        """Times that mark each wave of failures and of repairs, for as long as the waves stand apart.

        Durations with little spread make the unavailability a row of narrow peaks, which a quadrature could miss.
        """
        cycle, spread = self._cycle
        count = min(until / cycle + 1, (cycle / spread / _WAVE_MARKS[-1]) ** 2, _FINE_STEPS)
        numbers = np.arange(1, count)[:, None]
        repairs = (numbers * cycle + np.sqrt(numbers) * spread * _WAVE_MARKS).ravel()
        return np.concatenate([repairs, repairs - _table(self.repair).axis.scale])

    @cached_property
    def _cycle(self) -> tuple[float, float]:
        """Roughly the mean and the standard deviation of a life and a repair together, from their quartiles."""
        low, middle, high = np.array([x.quantile(np.array([0.25, 0.5, 0.75])) for x in (self.life, self.repair)]).T
        cycle = middle.sum() or self.life.typical()
        return cycle, math.hypot(*(high - low)) / _QUARTILE_GAP or cycle

    def _in_first_repair(self, times: np.ndarray) -> np.ndarray:
        """The mean, over the repair time r, of the probability that the first life ended within r before the time."""

        def rule(owner: np.ndarray, log_odds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            shares, now = 1 / (1 + np.exp(-log_odds)), times[owner, None]
            spans = _table(self.repair).quantile(shares)
            failed = np.where(spans > 0, ends_between(self.life, now - spans, now), 0)
            values = failed * shares / (1 + np.exp(log_odds)) * (log_odds[:, -1:] - log_odds[:, :1]) / 2
            return values @ quadrature.WEIGHTS, quadrature.roughness(values)

        return quadrature.integrate(rule, np.tile(_LOG_ODDS, (len(times), 1)), lambda total: _NEGLIGIBLE * total)

    def _in_later_repair(self, times: np.ndarray, first: np.ndarray, horizon: float) -> np.ndarray:
        """Halves the step until each time's value has settled. `first` is the part of the answer that is known."""
        steps = self._fewest_steps(horizon)
        found, is_open = np.full(len(times), math.inf), np.ones(len(times), dtype=bool)
        while steps < _MOST_STEPS:
            coarse = _lattice(self, horizon, steps).curve
            steps *= 2
            fine, peak, noise = _lattice(self, horizon, steps)
            values = fine(times)
            correction = (values - coarse(times)) / 3  # Richardson's, for a method of the second order
            # Where the curve is smooth, the corrected values settle long before the correction is small.
            error = np.minimum(np.abs(correction), np.abs(values + correction - found))
            found[is_open] = (values + correction)[is_open]
            # Beside a corner of the curve the error falls slowly, so a fine lattice is judged by the peak too.
            floor = noise + (_TOLERANCE * peak if steps >= _FINE_STEPS else 0)
            is_open &= error > _TOLERANCE * (first + values) + floor
            if not is_open.any():
                return found
        raise LimitError(
            f"{self.subject} has a life and a repair time that are too regular or too uneven for the renewal "
            f"equation to be solved at time {times[is_open][0]:g}; {USE_HISTORIES}"
        )

    def _fewest_steps(self, horizon: float) -> int:
        """Two coarse lattices can agree by both blurring the waves away, so a step must resolve any that are left."""
        cycle, spread = self._cycle
        # After n cycles, exp(-2 pi^2 n (spread / cycle)^2) is left of the waves.
        fading = 2 * math.pi**2 * (horizon / 4 / cycle) * (spread / cycle) ** 2
        needed = 2 * horizon / spread if fading < -math.log(_NEGLIGIBLE) else 1
        return max(_FEWEST_STEPS, 2 ** math.ceil(math.log2(needed)))


class _Lattice(NamedTuple):
    """The probability of being in any repair but the first, as one lattice gives it."""

    curve: Callable[[np.ndarray], np.ndarray]  # of the time
    peak: float  # the curve's largest value
    noise: float  # the absolute error that rounding may leave in it


@lru_cache(maxsize=128)
def _lattice(part: Renewal, horizon: float, steps: int) -> _Lattice:
    """Solves the renewal equation from 0 to `horizon`."""
    from scipy.interpolate import CubicSpline

    step, size = horizon / (steps - 1), _PADDING * steps
    damping = _ALIASING ** (np.arange(steps) / size)
    one_less_z = -np.expm1((math.log(_ALIASING) - 2j * np.pi * np.arange(size // 2 + 1)) / size)
    failed = _step_means(lambda t, x: _table(part.life).tails(t)[0], step, steps)
    in_repair = _step_means(lambda t, x: _table(part.repair).tails(t)[1], step, steps)
    # A failure at a point of the lattice stands for those up to a step away, with a weight that falls linearly.
    late = _step_means(lambda t, x: _table(part.repair).tails(t)[1] * x, step, steps)
    still_down = in_repair - late + np.append(0, late[:-1])
    at_most = failed[-1] ** (1 if part.starts_failed else 2) * still_down.max()
    series = np.fft.rfft(np.array([failed, 1 - failed, in_repair, still_down]) * damping, size)
    failed, alive, in_repair, still_down = series
    # Times 1 - z, the series of P(duration <= k steps) becomes that of P(duration = k steps).
    fails, is_mended = one_less_z * failed, 1 - one_less_z * in_repair
    cycles = is_mended * fails / (one_less_z * (in_repair + is_mended * alive))  # one whole cycle or more
    failures = cycles if part.starts_failed else cycles * fails
    values = np.fft.irfft(failures * still_down)[:steps] / damping
    spline = CubicSpline(np.arange(steps), values)
    return _Lattice(lambda times: spline(times / step), values.max(), _NOISE * at_most)


def _step_means(curve: Callable[[np.ndarray, np.ndarray], np.ndarray], step: float, steps: int) -> np.ndarray:
    """The mean over each step of a tail. `curve` gets the time, and the share x of its step that has passed."""

    def rule(number: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = curve((number[:, None] + x) * step, x) * (x[:, -1:] - x[:, :1]) / 2
        return values @ quadrature.WEIGHTS, quadrature.roughness(values)

    # A short duration leaves most steps flat, and those need no quadrature.
    at_ends = curve(step * np.arange(steps + 1), np.ones(1))
    is_flat = (at_ends[:-1] == at_ends[1:]) & np.isin(at_ends[1:], (0, 1))
    edges = np.column_stack([np.zeros(steps), ~is_flat])
    means = quadrature.integrate(rule, edges, lambda areas: np.full(steps, _NOISE * areas.max()))
    return np.where(is_flat, curve(step * np.arange(steps), np.full(1, 0.5)), means)
