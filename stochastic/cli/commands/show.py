"""The options of `stochastic show`."""

from stochastic.cli.options import command_for, flag, option
from stochastic.reliability.analysis.show.show import show

command = command_for(
    show,
    "Sum up a model, print its kernel or draw its gates.",
    option("--kernel", "cuda|llvm", "Print the generated source in place of the summary."),
    flag("--dot", "Print the whole gate graph for Graphviz in place of the summary."),
    plot_with="plot_gates",
)
