"""A Galileo basic event as a component: its attributes, and the arithmetic on parameters that their values may hold."""

import ast
import operator
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from decimal import Decimal
from functools import partial
from typing import TypeVar

from stochastic.core.errors import InputError, did_you_mean
from stochastic.core.values import numbers
from stochastic.core.values.words import shown
from stochastic.reliability.formats.galileo.statements import Element
from stochastic.reliability.laws.basic import Fixed, Law, Life
from stochastic.reliability.laws.distributions import Distribution, Exponential, Gamma, Lognormal, Weibull
from stochastic.reliability.laws.repair import Repaired
from stochastic.reliability.model.system import Component

T = TypeVar("T")
Parameters = Mapping[str, Decimal | None]  # None until a setting gives the value

# The attributes of each way to fail. An event has those of one way only.
LAWS = (("lambda", "phases", "res"), ("prob",), ("shape", "rate"), ("mean", "stddev"))
ATTRIBUTES = (*(key for keys in LAWS for key in keys), "dorm", "repair", "interval", "cov", "repl")

_NEVER = Fixed((0.0, 1.0))
_LONGEST_FORMULA = 200  # characters, which also bounds its depth
_OPERATORS: dict[type, Callable[[Decimal, Decimal], Decimal]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}


class Attributes:
    """The values of one element, read with errors that say where they are."""

    def __init__(self, element: Element, parameters: Parameters) -> None:
        self.element, self.parameters = element, parameters

    def get(self, key: str, convert: Callable[[object], T], default: T) -> T:
        return self.need(key, convert) if key in self.element.attributes else default

    def need(self, key: str, convert: Callable[[object], T]) -> T:
        if key not in self.element.attributes:
            raise self.element.error(f"needs `{key}` as well")
        try:
            return convert(_worked_out(self.element.attributes[key], self.parameters))
        except InputError as error:
            raise InputError(f"{self.element.where}: `{key}` of '{self.element.name}' {error}") from None


def read_event(element: Element, parameters: Parameters) -> Component:
    values = Attributes(element, parameters)
    _refuse_unsupported(values)
    dormancy = values.get("dorm", _dormancy, 1.0)
    return Component(element.name, _law(values), where=element.where, dormancy=dormancy)


def _dormancy(value: object) -> float:
    """Files give any number where no spare gate reads it. The reader refuses one above 1 on a spare."""
    with suppress(InputError):
        return numbers.probability(value)[0]
    return numbers.non_negative(value)


def _refuse_unsupported(values: Attributes) -> None:
    element = values.element
    for key in element.attributes:
        if key == "aph":
            raise element.error("has `aph`, a phase-type law in another file, which is not supported; use `phases`")
        if key not in ATTRIBUTES:
            hint = did_you_mean(key, ATTRIBUTES) or f"; the supported ones are {', '.join(ATTRIBUTES)}"
            raise element.error(f"has the attribute {shown(key)}, which is not supported{hint}")
    if values.get("cov", numbers.number, 1.0) != 1:
        raise element.error("has `cov`, imperfect coverage, which is not supported; use a `pdep` onto the top event")
    if values.get("repl", numbers.whole, 1) != 1:
        raise element.error("has `repl`, a number of copies, which is not supported; write each copy as an event")
    values.get("interval", numbers.whole, 0)  # it matters to inspections only, and those are refused


def _law(values: Attributes) -> Law:
    element = values.element
    restored, lasting = values.get("res", numbers.probability, (0.0, 1.0))
    phases = values.get("phases", partial(numbers.whole, least=1), 1)
    neutral = {"res": not restored, "phases": phases == 1}
    given = [[key for key in keys if key in element.attributes and not neutral.get(key)] for keys in LAWS]
    ways = [keys[0] for keys in given if keys]
    if len(ways) > 1:
        raise element.error(f"has both `{ways[0]}` and `{ways[1]}`, which together are not supported; keep one")
    if not ways:
        raise element.error("doesn't say how it fails; give it `lambda` or `prob`")
    repair = values.get("repair", numbers.non_negative, 0.0)
    if ways == ["prob"]:
        if repair:
            raise element.error("has `repair` with `prob`, which is not supported; give it `lambda`")
        return Fixed(values.need("prob", numbers.probability))
    life = _life(values, ways[0], phases, lasting)
    if life is None:
        return _NEVER
    if repair:
        return Repaired(life, Exponential(repair), subject=f"{element.where}: event '{element.name}'")
    return Life(life)


def _life(values: Attributes, key: str, phases: int, lasting: float) -> Distribution | None:
    """None for an event that never fails by itself. `lasting` is the share of failures that are not restored."""
    if key in ("shape", "rate"):  # what Galileo calls the `rate` is the scale
        return Weibull(shape=values.need("shape", _positive), scale=values.need("rate", _positive))
    if key in ("mean", "stddev"):
        return Lognormal(mu=values.need("mean", numbers.number), sigma=values.need("stddev", _positive))
    rate = values.need("lambda", numbers.non_negative) * lasting
    if not rate:
        return None
    return Exponential(rate) if phases == 1 else Gamma(float(phases), rate)


def _positive(value: object) -> float:
    if numbers.number(value) <= 0:
        raise InputError(f"must be above 0, not {shown(value)}")
    return numbers.number(value)


def _worked_out(value: object, parameters: Parameters) -> object:
    """The number that a formula such as `2*x` stands for. Any other value is left for the caller to read."""
    if not isinstance(value, str) or len(value) > _LONGEST_FORMULA:
        return value
    names = re.findall(r"(?<![\w.])[^\W\d]\w*", value)
    if names and not all(name in parameters for name in names):
        return value
    if not names:
        try:
            return numbers.decimal(value)
        except InputError:
            pass  # it may be a product of numbers
    # Parameters are renamed, since `lambda` is a likely name and Python's parser reserves it.
    formula = re.sub(r"(?<![\w.])(?=[^\W\d])", "_", value).replace("^", "**")
    try:
        return _evaluate(ast.parse(formula, mode="eval").body, parameters)
    except (SyntaxError, ArithmeticError):
        return value


def _evaluate(node: ast.expr, parameters: Parameters) -> Decimal:
    """Walks the parsed formula. Only numbers, parameters and arithmetic are understood; nothing is run."""
    match node:
        case ast.Constant(value=int() | float() as number):
            return Decimal(repr(number))
        case ast.Name(id=renamed) if renamed[1:] in parameters:
            name = renamed[1:]
            if (value := parameters[name]) is None:
                raise InputError(f"uses the parameter '{name}', which has no value; give one with --set {name}=VALUE")
            return value
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return -_evaluate(operand, parameters)
        case ast.BinOp(left=left, op=operation, right=right) if type(operation) in _OPERATORS:
            return _OPERATORS[type(operation)](_evaluate(left, parameters), _evaluate(right, parameters))
    raise SyntaxError
