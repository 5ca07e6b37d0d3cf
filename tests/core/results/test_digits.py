import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stochastic.core.results.digits import complement_texts, sampled, sampled_span, with_span


@pytest.mark.parametrize(
    ("value", "interval", "text"),
    [
        (0.0123456, (0.0118456, 0.0128456), "0.0123 (0.0118 to 0.0129)"),
        (0.0120004, (0.0118004, 0.0122004), "0.01200 (0.01180 to 0.01221)"),
        (2**-24, (1.509e-9, 3.321e-7), "6e-08 (1.5e-09 to 3.4e-07)"),
        (268337.2, (251234.0, 285440.4), "268000 (251000 to 286000)"),
        (9.7e-8, (2e-9, 5e-7), "1e-07 (2.0e-09 to 5.0e-07)"),
        (-0.004321, (-0.0093, 0.00071), "-0.004 (-0.0093 to 0.00071)"),
        (0.0, (0.0, 2.199e-7), "0 (0 to 2.2e-07)"),
        (1.234e-24, (3.1e-26, 1.0), "1.2e-24 (3.1e-26 to 1)"),
        (math.inf, (1234.5, math.inf), "inf (1200 to inf)"),
        (math.nan, (0.0, math.inf), "nan (0 to inf)"),
        (1 / 3, (1 / 3, 1 / 3), "0.333333 (0.333333 to 0.333333)"),
    ],
)
def test_an_estimate_has_the_digits_that_its_interval_supports(value, interval, text):
    assert with_span(value, interval) == text


def test_a_complement_never_reads_as_one():
    assert complement_texts(2**-24, (1.509e-9, 3.321e-7)) == ("0.99999994", "0.99999966 to 0.9999999985")
    assert complement_texts(4.5012e-31, (4.46e-31, 4.54e-31))[0] == "1 - 4.50e-31"


@given(st.floats(1e-300, 1e300), st.floats(1e-10, 0.99), st.floats(1e-10, 100))
def test_the_printed_interval_holds_the_true_one_and_rounding_is_small_beside_it(value, below, above):
    interval = value * (1 - below), value * (1 + above)
    low, high = map(float, sampled_span(value, interval).split(" to "))
    assert low <= interval[0] and interval[1] <= high
    assert abs(float(sampled(value, interval)) - value) <= 0.17 * value * min(below, above)
