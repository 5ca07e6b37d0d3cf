"""The options of `stochastic study`."""

import click

from stochastic.cli.options import command_for, option
from stochastic.reliability.analysis.study.study import study

command = command_for(
    study,
    "Measure error against stream length, for each encoding.",
    click.Option(["--lengths", "--length"], metavar="LIST", help="A list, or a doubling range. Default: 2^8..2^20."),
    click.Option(["--encodings", "--encoding"], metavar="a,b", help="Default: bernoulli."),
    option("--repeats", "R", "Runs at each length. Default: 100."),
    option("--target-error", "E", "Also say which length gives this RMSE."),
    plot_with="plot_study",
)
