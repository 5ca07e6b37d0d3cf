"""The options of `stochastic run`."""

from stochastic.cli.options import TIMES, command_for, flag, option
from stochastic.reliability.analysis.run.run import run

command = command_for(
    run,
    "Sample a model's reliability, with an interval.",
    TIMES,
    option("--rel-error", "E", "Run until the interval's half-width is this share of the unreliability."),
    option("--max-seconds", "S", "Run until this time is up."),
    flag("--rare", "Use importance sampling, for failures too rare to see."),
    plot_with="plot_reliability",
)
