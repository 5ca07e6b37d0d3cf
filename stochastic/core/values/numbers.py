"""Numbers as people type them.

Each function takes text or a Python number. Its InputError ends a sentence that the caller begins with
the place and the key: "must be a number, not 'x'".
"""

import math
import re
import unicodedata
from decimal import Context, Decimal, DecimalException
from fractions import Fraction
from numbers import Integral, Real

from stochastic.core.errors import InputError
from stochastic.core.values.words import keyword, shown, tidy

_EXACT = Context(prec=400, Emin=-999_999, Emax=999_999)  # 1 - p is exact down to the smallest float
_LONGEST = 1200  # characters; a float written out in full has fewer
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,17})?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([ _',.])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_TIMES_TEN = re.compile(r"(?<=[\d.])(?: ?[x*\u00d7\u00b7] ?10(?:\^|\*\*)|d)(?=[+-]?\d+$)")
_POWER = re.compile(r"(\d{1,20}) ?(?:\^|\*\*) ?([+-]?\d{1,3})")
_BASED = re.compile(r"0x[0-9a-f]+|0o[0-7]+")
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'", "\u2044": "/"})
_SUPERSCRIPT = re.compile("[\u207a\u207b\u2070\u00b9\u00b2\u00b3\u2074-\u2079]+")
_TRUTH = {
    "true": True,
    "yes": True,
    "on": True,
    "1": True,
    "false": False,
    "no": False,
    "off": False,
    "0": False,
}


class ParameterReference(InputError):
    """The text names a parameter, as in `$rate`. A caller that knows the parameters catches this."""

    def __init__(self, message: str, name: str = "") -> None:
        super().__init__(message)
        self.name = name


def parameter_named(value: object) -> str:
    """The name in `$name` or `${name}`, and otherwise nothing."""
    if not isinstance(value, str) or not tidy(value).startswith("$"):
        return ""
    return tidy(value)[1:].strip("{} ")


def number(value: object, decimal_mark: str | None = None) -> float:
    """A finite number. `decimal_mark` settles what 1,234 and 1.234 mean, where the file shows it."""
    result = float(decimal(value, decimal_mark))
    if math.isinf(result):
        raise InputError(f"must be a finite number, not {shown(value)}")
    return result


def non_negative(value: object, decimal_mark: str | None = None) -> float:
    result = number(value, decimal_mark)
    if result < 0:
        raise InputError(f"must be 0 or more, not {shown(value)}")
    return abs(result)


def whole(value: object, least: int = 0) -> int:
    """A whole number from `least` up, with all its digits: `1000003`, `1e9` or `2^30`."""
    if type(value) is str and len(value) < 19 and value.isdecimal():
        result = int(value)
    elif isinstance(value, float) and value.is_integer() and abs(value) < 1e40:
        result = int(value)  # 2.0**62 is exact, though its shortest decimal form is not
    else:
        exact = decimal(value)
        if exact != exact.to_integral_value():
            raise InputError(f"must be a whole number, not {shown(value)}")
        if exact and exact.adjusted() > 40:
            raise InputError(f"is too large: {shown(value)}")
        result = int(exact)
    if result < least:
        raise InputError(f"must be {least} or more, not {shown(value)}")
    return result


def fraction(value: object) -> Fraction:
    """An exact number from 0 up, so that 0.1 + 0.2 is 0.3 and three times 1/3 is 1."""
    exact = decimal(value)
    if exact < 0:
        raise InputError(f"must be 0 or more, not {shown(value)}")
    if exact and abs(exact.adjusted()) > 40:
        raise InputError(f"is too {'large' if exact > 1 else 'small'}: {shown(value)}")
    return Fraction(exact).limit_denominator(10**60)  # a typed fraction comes here rounded to 400 digits


def positive_fraction(value: object) -> Fraction:
    if decimal(value) <= 0:
        raise InputError(f"must be above 0, not {shown(value)}")
    return fraction(value)


def probability(value: object) -> tuple[float, float]:
    """A probability and its complement. The subtraction is decimal, so 0.999999999999 leaves 1e-12."""
    exact = decimal(value)
    if not 0 <= exact <= 1:
        hint = f"; for a percentage write {value}%" if 2 <= exact <= 100 else ""
        raise InputError(f"must be a probability from 0 to 1, not {shown(value)}{hint}")
    return abs(float(exact)), float(_EXACT.subtract(1, exact))


def truth(value: object) -> bool:
    if isinstance(value, str | int) and keyword(value) in _TRUTH:
        return _TRUTH[keyword(value)]
    raise InputError(f"must be true or false, not {shown(value)}")


def decimal_mark_in(text: str) -> str | None:
    """The decimal mark that a number gives away. 1,234 and 12 give none away."""
    marks = [letter for letter in text if letter in ".,"]
    if not marks or _EITHER.fullmatch(text):
        return None
    if len(marks) > 1 and len(set(marks)) == 1:  # it marks thousands
        return "." if marks[0] == "," else ","
    return marks[-1]


def decimal(value: object, decimal_mark: str | None = None) -> Decimal:
    """A finite number with exactly the digits that were typed."""
    result = None
    if isinstance(value, str):
        result = _from_text(value, decimal_mark) if len(value) <= _LONGEST else None
    elif isinstance(value, Decimal):
        result = value
    elif isinstance(value, Integral):
        result = None if isinstance(value, bool) else Decimal(int(value))
    elif isinstance(value, Fraction):
        result = _EXACT.divide(value.numerator, value.denominator)
    elif isinstance(value, Real):
        result = Decimal(repr(float(value)))  # the digits that were typed, not their binary neighbour's
    if result is None or not result.is_finite():
        problem, called = f"must be a finite number, not {shown(value)}", parameter_named(value)
        raise ParameterReference(problem, called) if called else InputError(problem)
    return result


def _from_text(typed: str, decimal_mark: str | None) -> Decimal | None:
    if decimal_mark != "," and _PLAIN.fullmatch(typed):
        return Decimal(typed)
    text = _SUPERSCRIPT.sub(r"^\g<0>", tidy(typed))
    text = unicodedata.normalize("NFKC", text).translate(_SIGNS).lower()
    above, slash, below = text.partition("/")
    if text.endswith("%") and not slash:
        above, below = text[:-1], "100"
        decimal_mark = "," if "," in text else None  # nobody writes thousands of percent
    elif not slash:
        return _single(text, decimal_mark)
    numerator, denominator = _single(above.strip(), decimal_mark), _single(below.strip(), decimal_mark)
    if numerator is None or denominator is None:
        return None
    try:
        return _EXACT.divide(numerator, denominator)
    except DecimalException:
        return None


def _single(text: str, decimal_mark: str | None) -> Decimal | None:
    if _BASED.fullmatch(text):
        return Decimal(int(text, 0))
    if power := _POWER.fullmatch(text):
        return _EXACT.power(int(power[1]), int(power[2])) if int(power[1]) else None
    grouped = _GROUPED.fullmatch(text)
    if grouped and _EITHER.fullmatch(text):
        if grouped[1] == "," and decimal_mark is None:
            raise InputError(
                f"is ambiguous: the comma in '{text}' may mark decimals or thousands; "
                f"write {text.replace(',', '.')} or {text.replace(',', '')}"
            )
        if grouped[1] == (decimal_mark or "."):
            grouped = None
    if grouped:
        text = text.replace(grouped[1], "")
    text = _TIMES_TEN.sub("e", text.replace(",", "."))
    return Decimal(text) if _PLAIN.fullmatch(text) else None
