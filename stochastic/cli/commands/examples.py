"""The options of `stochastic examples`."""

import click

from stochastic.cli.options import JSON, command_for, option
from stochastic.core.examples import examples

command = command_for(
    examples,
    "List the example files, or copy one out.",
    click.Argument(["name"], required=False),
    option("--to", "FOLDER", "Where to copy it. Default: here."),
    JSON,
)
