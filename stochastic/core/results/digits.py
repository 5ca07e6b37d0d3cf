"""Sampled figures as text, with no more digits than the sample has.

An estimate ends at the first digit of its distance to the nearer end of its interval, or at the second if that digit
is a 1 or a 2. So 0.0123456 with an interval of +-0.0005 is 0.0123, and one failure in 2^24 is 6e-08. The ends of an
interval are rounded outwards, so that the printed interval holds the computed one. JSON and CSV keep every digit.
"""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from typing import Any

from stochastic.core.results.result import Interval, number

_MOST_DIGITS = 15  # that a double holds
_NEAREST_TO_ONE = Decimal("1e-11")  # a probability nearer to 1 is written as 1 - x, since nobody can count the nines
_WIDE = Context(prec=400)  # 1 - x is exact for any double


def sampled(value: float, interval: Interval) -> str:
    """An estimate alone, such as "0.0123". With an interval of no width it is exact, and has six digits."""
    return _text(_rounded(value, interval))


def sampled_span(value: float, interval: Interval) -> str:
    """The estimate's interval, such as "0.0118 to 0.0129"."""
    low, high = _rounded_ends(value, interval)
    return f"{_text(low)} to {_text(high)}"


def with_span(value: float, interval: Interval) -> str:
    """Both in one cell: "0.0123 (0.0118 to 0.0129)"."""
    return f"{sampled(value, interval)} ({sampled_span(value, interval)})"


def complement_texts(value: float, interval: Interval) -> tuple[str, str]:
    """One minus a sampled probability, and its interval. It never reads as 1 unless `value` is 0."""
    low, high = _rounded_ends(value, interval)
    return _one_minus(_rounded(value, interval)), f"{_one_minus(high)} to {_one_minus(low)}"


def _last_place(error: float) -> int:
    """The power of ten of the last digit that is worth printing beside this error."""
    return math.floor(math.log10(error) - math.log10(3))


def _error(value: float, interval: Interval) -> float:
    """The distance to the nearer end. An end at the estimate itself is a bound such as 0, and tells nothing."""
    return min((abs(end - value) for end in interval if abs(end - value) > 0), default=0.0)


def _round_at(value: float, place: int, fewest_digits: int, rounding: str) -> Decimal:
    exact = Decimal(repr(float(value)))
    first = exact.adjusted()
    place = max(min(place, first - fewest_digits + 1), first - _MOST_DIGITS + 1)
    rounded = exact.quantize(Decimal(1).scaleb(place), rounding, _WIDE)
    if rounded.adjusted() > first and place == first - fewest_digits + 1:  # 9.6 became 10, which is one digit more
        return rounded.quantize(Decimal(1).scaleb(place + 1), rounding, _WIDE)
    return rounded


def _rounded(value: float, interval: Interval) -> Decimal:
    error = _error(value, interval)
    if value == 0 or error == 0 or not math.isfinite(value):
        return Decimal(number(value))
    place = _last_place(error if math.isfinite(error) else 10 * abs(value))
    return _round_at(value, place, 1, ROUND_HALF_EVEN)


def _rounded_ends(value: float, interval: Interval) -> tuple[Decimal, Decimal]:
    def rounded_end(end: float, rounding: str) -> Decimal:
        if end in (0, 1) or not math.isfinite(end):
            return Decimal(number(end))
        if end == value:
            return _rounded(value, interval)
        distance = abs(end - value) if math.isfinite(value) else abs(end)
        # A far end needs fewer digits than the estimate. Ends that are about equally far get the same ones.
        error = max(_error(value, interval), distance / 10) if math.isfinite(value) else distance
        return _round_at(end, _last_place(error), 2, rounding)

    return rounded_end(interval[0], ROUND_FLOOR), rounded_end(interval[1], ROUND_CEILING)


def _one_minus(value: Decimal) -> str:
    if 0 < value < _NEAREST_TO_ONE:
        return f"1 - {_text(value)}"
    return _text(_WIDE.subtract(1, value))


def _text(value: Decimal) -> str:
    """As the format `g` writes it, but with exactly these digits: a last 0 is kept, since it is known."""
    if not value.is_finite() or value == 0:
        return number(float(value) + 0.0)
    if -4 <= value.adjusted() < 6:
        return f"{value:f}"
    mantissa, exponent = f"{value:e}".split("e")
    return f"{mantissa}e{int(exponent):+03d}"


def estimate_texts(
    reliability: float, interval: Interval, unreliability: float, failure_interval: Interval
) -> tuple[str, str, str, str]:
    """Those four as text. A sample without a failure gives a bound, never a reliability of 1."""
    if unreliability > reliability:  # the digits come from the smaller one, which a double holds more accurately
        failure_texts, texts = _both_ways(reliability, interval, "none worked")
    else:
        texts, failure_texts = _both_ways(unreliability, failure_interval, "no failure seen")
    return (*texts, *failure_texts)


def _both_ways(value: float, interval: Interval, if_none: str) -> tuple[tuple[str, str], tuple[str, str]]:
    """The texts of a probability's complement and of its interval, and then those of the probability itself."""
    complement, own = complement_texts(value, interval), (sampled(value, interval), sampled_span(value, interval))
    if value == 0 and interval[1] > 0:
        least, most = complement[1].split(" to ")[0], own[1].split(" to ")[1]
        return (if_none, f"above {least}"), (if_none, f"below {most}")
    return complement, own


def state_texts(share: float, interval: Interval) -> tuple[str, str]:
    if share <= 0.5:
        return _both_ways(share, interval, "not seen")[1]
    return _both_ways(1 - share, (1 - interval[1], 1 - interval[0]), "no other seen")[0]


def sampling_facts(result: Any, failures: int | None) -> list[tuple[str, str]]:
    """The rows that say how a sampled result was made."""
    replicates = f", {result.replicates} replicates" if result.replicates > 1 else ""
    times = f"{result.seconds:.3f} s after {result.compile_seconds:.2f} s to compile"
    return [
        ("length", f"{result.length:,}" + ("" if failures is None else f" ({failures:,} failures)")),
        ("streams", f"{result.encoding}{replicates}, seed {result.seed}"),
        ("interval", result.interval_method),
        ("back end", f"{result.backend}, {times}"),
    ]
