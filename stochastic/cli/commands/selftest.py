"""The options of `stochastic selftest`."""

from typing import Any

import click

from stochastic.cli.options import CSV, JSON, option
from stochastic.cli.output import report
from stochastic.core.errors import BackendError
from stochastic.diagnostics.devices import selftest


def _check(**options: Any) -> None:
    if not report(selftest, **options).passed:
        raise BackendError("a back end's bits differ from the reference's; don't use it, and please report this")


_BACKEND = option("--backend", "gpu|cpu|numpy", "Check only this one, and fail if it is unavailable.")
command = click.Command(
    "selftest", callback=_check, params=[_BACKEND, JSON, CSV], help="Check each back end bit for bit, and time it."
)
