"""A component that is tested at intervals: the three-phase Markov model of the Open-PSA standard.

A row vector holds the probabilities of being available, failed unnoticed and in repair.
"""

import numpy as np

AVAILABLE, FAILED, IN_REPAIR = range(3)

# A time this close to a test, relative to itself, is the moment of that test: twelve times 1/12 may miss 1 by rounding.
SAME_MOMENT = 1e-14

Array = np.ndarray


def tests_before(interval: Array | float, first: Array | float, time: Array) -> tuple[Array, Array]:
    """How many tests came strictly before the time, and how long ago the last one was, or else the start."""
    periods, since = np.divmod(np.maximum(time - first, 0), interval)
    is_at_test = since <= SAME_MOMENT * time
    tests = np.where(is_at_test, periods, periods + 1)
    return tests, np.where(tests == 0, time, np.where(is_at_test, interval, since))


def instant_repair(rate: Array, interval: Array, first: Array, time: Array) -> tuple[Array, Array]:
    """Unavailability and availability. At the moment of a test, the value is the one just before it."""
    age = tests_before(interval, first, time)[1]
    return -np.expm1(-rate * age), np.exp(-rate * age)


def instant_test(
    rate: Array, repair: Array, interval: Array, first: Array, time: Array, start: int = AVAILABLE
) -> tuple[Array, Array]:
    """The same where a test takes no time and finds every failure, but the repair has a rate."""
    zero, one = np.zeros(()), np.ones(())
    return full_model(rate, zero, repair, interval, first, zero, zero, one, one, zero, time, start=start)


def full_model(*arguments: Array, start: int = AVAILABLE) -> tuple[Array, Array]:
    """Unavailability and availability, for the eleven arguments of the standard's `periodic-test` in its order."""
    rate, test_rate, repair, interval, first, harm, duration, usable, coverage, bad_restart, time = np.broadcast_arrays(
        *arguments
    )

    def repair_row(span: Array) -> list[Array]:
        # The chance of being repaired and still up is repair * (e^-rate*t - e^-repair*t) / (repair - rate).
        gap = np.abs(repair - rate)
        spread = np.where(gap * span > 0, -np.expm1(-gap * span) / np.where(gap > 0, gap, 1), span)
        up = (1 - bad_restart) * repair * spread * np.exp(-np.minimum(rate, repair) * span)
        return [up, np.maximum(-np.expm1(-repair * span) - up, 0), np.exp(-repair * span)]

    def running(span: Array) -> Array:
        """The transition matrix of a span between tests, during which a failure stays hidden."""
        return _matrix([np.exp(-rate * span), -np.expm1(-rate * span), 0], [0, 1, 0], repair_row(span))

    def tested(span: Array) -> Array:
        """That of a span under test, which may harm the component, and finds a failure with the chance `coverage`."""
        broken = harm - (1 - harm) * np.expm1(-test_rate * span)
        sound = (1 - harm) * np.exp(-test_rate * span)
        found = [0, 1 - coverage, coverage]
        return _matrix([sound, broken * (1 - coverage), broken * coverage], found, repair_row(span))

    tests, since = tests_before(interval, first, time)
    at_first = running(np.minimum(time, first))[..., start : start + 1, :]
    at_last = _times_power(at_first, tested(duration) @ running(interval - duration), np.maximum(tests - 1, 0))
    test = tested(np.minimum(since, duration))
    # A sound component that can't be used under test counts as down until the test ends.
    off_line = np.where(
        (usable == 0) & (since <= duration + SAME_MOMENT * time) & (duration > 0), test[..., AVAILABLE, AVAILABLE], 0
    )
    test[..., AVAILABLE, AVAILABLE] -= off_line
    test[..., AVAILABLE, FAILED] += off_line
    now = at_last @ test @ running(np.maximum(since - duration, 0))
    now = np.where((tests == 0)[..., None, None], at_first, now)[..., 0, :]
    return now[..., FAILED] + now[..., IN_REPAIR], now[..., AVAILABLE]


def _matrix(*rows: list) -> Array:
    entries = np.stack(np.broadcast_arrays(*(entry for row in rows for entry in row)), axis=-1)
    return entries.reshape(*entries.shape[:-1], 3, 3)


def _times_power(row: Array, step: Array, count: Array) -> Array:
    """row @ step^count by squaring. Every term is positive, so small entries keep their digits."""
    count = np.nan_to_num(count)
    while count.any():
        count, odd = np.divmod(count, 2)
        row = np.where(odd[..., None, None] == 1, row @ step, row)
        step = step @ step
        step /= step.sum(axis=-1, keepdims=True)  # or rounding would compound
    return row
