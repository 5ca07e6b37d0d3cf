"""The units of parameters: hours, years and FIT.

A parameter keeps the number that its file gives it. It is converted where it is used: to the time unit of the
parameter that uses it, or to hours. A definition that multiplies or divides by the factor itself is left as written.
"""

import math
from typing import NamedTuple

from stochastic.reliability.formats.openpsa.elements import Element, xml_word

HOURS_A_YEAR = 8760.0
_FIT_HOURS = 1e9


class Unit(NamedTuple):
    hours: float  # in one of its units of time
    power: int  # 1 for a duration, -1 for a rate

    @property
    def is_yearly(self) -> bool:
        return self.hours == HOURS_A_YEAR


HOURS = Unit(1, 1)
_UNITS = {
    "hours": HOURS,
    "hours-1": Unit(1, -1),
    "years": Unit(HOURS_A_YEAR, 1),
    "years-1": Unit(HOURS_A_YEAR, -1),
    "fit": Unit(_FIT_HOURS, -1),
}
KNOWN_UNITS = (*_UNITS, "bool", "int", "float", "demands")


def unit_of(element: Element) -> Unit | None:
    return _UNITS.get(element.get("unit", xml_word, ""))


def is_conversion_factor(number: float, ratio: float) -> bool:
    """Whether a number converts between two units of time, either way. Some take a year as 8,766 hours."""
    return any(math.isclose(number, factor, rel_tol=0.01) for factor in (ratio, 1 / ratio))
