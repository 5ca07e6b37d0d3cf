"""The options of `stochastic sequences`."""

from stochastic.analysis.sequences.sequences import sequences
from stochastic.cli.options import command_for

command = command_for(
    sequences, "Give the probability of each sequence of an event tree.", plot_with="ranked.plot_sequences"
)
