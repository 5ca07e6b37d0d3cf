"""Where recurring common causes put an answer out of reach, it is given with those causes never mended."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import wraps
from typing import Any, TypeVar, cast

from stochastic.core.errors import InputError, LimitError, StochasticError, warn
from stochastic.core.values.words import listed
from stochastic.reliability.formats.load import ModelSource, build, load_for
from stochastic.reliability.laws.repair import SteadyOnly
from stochastic.reliability.model import causes, dynamics
from stochastic.reliability.model.system import Model

Command = TypeVar("Command", bound=Callable[..., Any])


def or_never_mended(command: Command) -> Command:
    """For a command that takes a model."""

    @wraps(command)
    def answer(model: ModelSource, *more: Any, **options: Any) -> Any:
        try:
            return command(model, *more, **options)
        except (LimitError, InputError) as error:
            # A checkpoint is refused too, where its counts are for causes that are never mended.
            may_help = isinstance(error, LimitError | SteadyOnly) or options.get("checkpoint") is not None
            if not may_help or not (loaded := _with_recurring_causes(model, more, options)):
                raise
            reason = str(error).removeprefix(f"{loaded.where}: ")
        result = command(build(replace(loaded.origin, causes_recur=False), warnings=False), **options)
        names = listed(list(causes.sorted_out(loaded)[1]), 4)
        warn(
            f"{loaded.where}: these figures take {names} as never mended, which can make the system look far worse "
            f"than it is. Common causes that recur are out of reach here: {reason}"
        )
        return result

    return cast(Command, answer)


def _with_recurring_causes(model: ModelSource, more: Sequence[Any], options: dict[str, Any]) -> Model | None:
    with suppress(StochasticError), warnings.catch_warnings(action="ignore"):  # the first try has given the warnings
        loaded = load_for(model, more, top=options.get("top"), set=options.get("set"))
        if loaded.origin and causes.sorted_out(loaded)[1] and not dynamics.chain_only(loaded):
            return loaded
    return None
