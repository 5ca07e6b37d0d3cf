"""Confidence intervals for a probability, from counts."""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from stochastic.core.engine.options import Sampling
from stochastic.core.errors import warn
from stochastic.core.program.encodings import Encoding

Interval = tuple[float, float]

_MANY_ONES, _MANY_ZEROS = 10**5, 2 * 10**9
_LEAST_SPREAD = 2.0  # standard deviation of the replicates' counts, below which they nearly tie
_FEWEST_REPLICATES = 4
# The replicates' errors aren't normal, and a plain 95% Student interval covers as little as 94% under Sobol. So the
# chance of missing is multiplied by this first: a 95% interval is computed as one of 96.5%.
_STUDENT_TAIL = 0.7


@dataclass(frozen=True)
class Estimate:
    """A probability and its complement, each to its own relative accuracy."""

    value: float
    complement: float
    interval: Interval
    complement_interval: Interval
    method: str
    notes: tuple[str, ...] = ()


def binomial_interval(ones: int, length: int, confidence: float) -> Interval:
    """The exact (Clopper-Pearson) interval."""
    ones, length = int(ones), int(length)
    if 2 * ones > length:
        low, high = binomial_interval(length - ones, length, confidence)
        # Rounding must not make an interval claim certainty.
        return min(1 - high, math.nextafter(1, 0)), 1 - low
    tail = (1 - confidence) / 2
    low = _beta_quantile(ones, length - ones + 1, tail, upper=False) if ones else 0.0
    return low, _beta_quantile(ones + 1, length - ones, tail, upper=True)


def _beta_quantile(a: float, b: float, tail: float, upper: bool) -> float:
    """The point with `tail` of a beta distribution below it, or above it; a is at most b + 1.

    SciPy's inverse grows slow and loses digits at large counts, where two expansions are good to about
    ten digits. The first also spares most runs a quarter of a second for importing it.
    """
    if a >= _MANY_ONES:
        return float(expanded_beta_quantile(a, b, tail, upper))
    from scipy import special

    if b >= _MANY_ZEROS:  # Bol'shev's gamma limit, with a relative error below (a / b)^2 / 10
        gamma = float((special.gammainccinv if upper else special.gammaincinv)(a, tail))
        return gamma / (b + (a - 1) / 2 + gamma / 2)
    return float((special.betainccinv if upper else special.betaincinv)(a, b, tail))


def expanded_beta_quantile(a: Any, b: Any, tail: float, upper: bool) -> Any:
    """Gives such a point by Cornish and Fisher's expansion to second order, for large numbers or arrays of them."""
    z = NormalDist().inv_cdf(tail) * (-1 if upper else 1)
    n = a + b
    skew = 2 * (b - a) * np.sqrt(1.0 * (n + 1)) / ((n + 2) * np.sqrt(1.0 * (a * b)))
    kurtosis = 6 * ((a - b) ** 2 * (n + 1) - a * b * (n + 2)) / (a * b * (n + 2) * (n + 3))
    z += skew * (z**2 - 1) / 6 + kurtosis * (z**3 - 3 * z) / 24 - skew**2 * (2 * z**3 - 5 * z) / 36
    return a / n + z * np.sqrt(a * b / (n + 1)) / n


def sequential_confidence(confidence: float, encoding: Encoding) -> float:
    """The level to compute an interval at, so that it holds `confidence` although the data chose the stop.

    The margin for counts is checked against the rule's exact coverage in the tests. Replicates need more,
    since a run tends to stop when their spread happens to be small.
    """
    return 1 - (1 - confidence) * (0.2 if encoding.is_sequence else 0.75)


def estimate_share(counts: np.ndarray, lengths: np.ndarray, options: Sampling) -> Estimate:
    """The share of ones in replicates with these counts and lengths."""
    ones, length, confidence = int(counts.sum()), int(lengths.sum()), options.confidence
    value, complement = ones / length, (length - ones) / length
    replicated = options.encoding.is_sequence
    spread = _replicate_half_width(counts, lengths, confidence) if replicated else None
    if spread is not None and options.encoding.beats_binomial:
        return Estimate(value, complement, _around(value, spread), _around(complement, spread), "student-t")

    trials = _trials(lengths, options.encoding)

    def bounds(count: int) -> Interval:
        fewest, most = count * trials // length, -(-count * trials // length)
        low, high = binomial_interval(fewest, trials, confidence)
        if most != fewest:
            high = binomial_interval(most, trials, confidence)[1]
        wide = _around(count / length, spread or 0.0)
        return min(low, wide[0]), max(high, wide[1])

    method = "clopper-pearson" if spread is None else "student-t and clopper-pearson"
    notes = (_binomial_note(len(counts)),) if replicated and spread is None else ()
    return Estimate(value, complement, bounds(ones), bounds(length - ones), method, notes)


def estimate_mean(counts: np.ndarray, scores: np.ndarray, options: Sampling) -> tuple[float, Interval]:
    """The mean score of positions, from each replicate's count of each outcome. Every possible outcome has a score.

    Each end is Gaffke's (2005): the mean under Dirichlet weights, with one more position at the extreme score. A beta
    distribution with the same two moments stands for it. For two scores that is Clopper and Pearson's interval.
    """
    lengths, totals = counts.sum(axis=1), counts.sum(axis=0)
    length, least, span = int(lengths.sum()), float(scores.min()), float(np.ptp(scores))
    if not span:
        return least, (least, least)
    shares, tail = (scores - least) / span, (1 - options.confidence) / 2
    trials = _trials(lengths, options.encoding)
    weights = np.append(totals * (trials / length), 1) / (trials + 1)

    def end(extreme: int) -> float:
        values = np.append(shares, extreme)
        mean, rest = float(weights @ values), float(weights @ (1 - values))
        variance = float(weights @ (values - mean) ** 2) / (trials + 2)
        if not variance * mean * rest:
            return mean
        size = mean * rest / variance - 1
        if mean <= rest:
            return _beta_quantile(mean * size, rest * size, tail, upper=bool(extreme))
        return 1 - _beta_quantile(rest * size, mean * size, tail, upper=not extreme)

    mean = float(totals @ shares) / length
    spread = _replicate_half_width(counts @ shares, lengths, options.confidence) if options.encoding.is_sequence else 0
    low, high = _around(mean, spread or 0.0)
    if not (spread and options.encoding.beats_binomial):
        low, high = min(low, end(0)), max(high, end(1))
    return least + span * mean, (least + span * low, least + span * high)


def _trials(lengths: np.ndarray, encoding: Encoding) -> int:
    """Positions past an encoding's period repeat earlier ones, so they are no trials."""
    length = int(lengths.sum())
    return length if length <= encoding.period else int(np.minimum(lengths, encoding.period).sum())


def _binomial_note(replicates: int) -> str:
    if replicates >= _FEWEST_REPLICATES:
        return "The replicates tie too nearly to show their own error, so the interval is the binomial one."
    return (
        "The replicates are too few to show their own error, so the interval is the binomial one, which assumes "
        f"independent positions and can be too narrow. Use {_FEWEST_REPLICATES} or more --replicates."
    )


def warn_if_registers_overlap(options: Sampling, length: int, sources: int) -> None:
    """Warns where registers must share stretches of their one sequence, and no replicates show the error from that."""
    bits, is_too_few = options.encoding.register_bits, options.replicates < _FEWEST_REPLICATES
    if bits and is_too_few and sources > 1 and length * sources > options.encoding.period:
        warn(
            f"the {sources:,} registers run through the same stretches of one {bits}-bit sequence, so "
            f"the interval can be too narrow; use {_FEWEST_REPLICATES} or more --replicates, or a greater --lfsr-width"
        )


def _replicate_half_width(counts: np.ndarray, lengths: np.ndarray, confidence: float) -> float | None:
    """That of Student's interval, or None where the replicates can't show their own error."""
    replicates = len(counts)
    if replicates < _FEWEST_REPLICATES:
        return None
    spread = float(np.std(counts - lengths * (counts.sum() / lengths.sum()), ddof=1))
    if spread < _LEAST_SPREAD:
        return None
    return student_quantile(replicates - 1, confidence) * spread * math.sqrt(replicates) / float(lengths.sum())


def student_quantile(degrees: int, confidence: float) -> float:
    """How many standard errors an interval from replicates reaches to each side."""
    from scipy.special import stdtrit

    return float(stdtrit(degrees, 1 - _STUDENT_TAIL * (1 - confidence) / 2))


def _around(centre: float, half_width: float) -> Interval:
    return max(0.0, centre - half_width), min(1.0, centre + half_width)
