"""Where recurring common causes put an answer out of reach, it is given with those causes never mended."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import wraps
from typing import Any, TypeVar, cast

from stochastic.errors import LimitError, StochasticError, warn
from stochastic.formats.load import ModelSource, build, load_for
from stochastic.model import causes, dynamics
from stochastic.model.repair import SteadyOnly
from stochastic.model.system import Model
from stochastic.values.words import listed

Command = TypeVar("Command", bound=Callable[..., Any])


def or_never_mended(command: Command) -> Command:
    """For a command that takes a model. If that doesn't help either, its first error stands."""

    @wraps(command)
    def answer(model: ModelSource, *more: Any, **options: Any) -> Any:
        try:
            return command(model, *more, **options)
        except (LimitError, SteadyOnly) as error:
            with suppress(StochasticError):
                with warnings.catch_warnings(action="ignore"):  # the first try has given them
                    loaded = load_for(model, more, top=options.get("top"), set=options.get("set"))
                if names := _recurring(loaded):
                    result = command(build(replace(loaded.origin, causes_recur=False), warnings=False), **options)
                    reason = str(error).removeprefix(f"{loaded.where}: ")
                    warn(
                        f"{loaded.where}: these figures take {listed(names, 4)} as never mended, which can make the "
                        f"system look far worse than it is. Common causes that recur are out of reach here: {reason}"
                    )
                    return result
            raise

    return cast(Command, answer)


def _recurring(model: Model) -> list[str]:
    return [] if model.origin is None or dynamics.chain_only(model) else list(causes.sorted_out(model)[1])
