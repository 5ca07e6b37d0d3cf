from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stochastic.core.errors import InputError
from stochastic.core.values import numbers


@pytest.mark.parametrize(
    ("typed", "value"),
    [
        *[(text, 1e-4) for text in ("1e-4", " 1E-04 ", "0,0001", "0.01 %", "1.0D-4", "1/10000", "10^-4")],
        *[(text, 1e-4) for text in ("1e\u22124", "1 \u00d7 10\u207b\u2074", "1*10^-4", "1,0e-4")],
        *[(text, 1234567.5) for text in ("1,234,567.5", "1.234.567,5", "1 234 567,5", "1'234'567.5")],
        ("1_000", 1000),
        ("1.000", 1),
        ("99,999%", 0.99999),
        ("007", 7),
        ("0o17", 15),
        ("0x1F", 31),
        ("\uff11\uff12", 12),
        (Fraction(1, 4), 0.25),
        (np.int8(3), 3),
    ],
)
def test_numbers_are_read_as_people_type_them(typed, value):
    assert numbers.number(typed) == value


@pytest.mark.parametrize(
    "typed",
    ["nan", ".inf", "1e999", "1/0", "0/0", "1:30", "1 2", "1.2.3", "", "5 h", True, None, [1], float("nan")],
)
def test_anything_else_is_refused(typed):
    with pytest.raises(InputError, match="finite number"):
        numbers.number(typed)


def test_a_comma_that_could_mean_either_is_refused_unless_the_mark_is_known():
    with pytest.raises(InputError, match=r"ambiguous.*1\.500 or 1500"):
        numbers.number("1,500")
    assert [numbers.number(text, ",") for text in ("1,500", "1.500")] == [1.5, 1500]
    assert [numbers.number(text, ".") for text in ("1,500", "1.500")] == [1500, 1.5]


@pytest.mark.parametrize("nines", ["0.999999999999", 0.999999999999, "99.9999999999%"])
def test_a_complement_keeps_its_digits(nines):
    assert numbers.probability(nines)[1] == 1e-12


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_any_float_survives_as_text(value):
    assert numbers.number(repr(value)) == value


def test_whole_numbers_keep_every_digit():
    assert {numbers.whole(typed) for typed in ("2^62", str(2**62), 2**62, 2.0**62)} == {2**62}
    with pytest.raises(InputError, match="whole number"):
        numbers.whole("2.5")
