"""The options of `stochastic circuit`."""

import click

from stochastic.circuits.gate_errors.circuit import circuit
from stochastic.cli.options import command_for, flag, option

command = command_for(
    circuit,
    "Sample a logic netlist (.bench, BLIF or Verilog) whose gates fail.",
    click.Argument(["netlist"]),
    option("--gate-error", "E", "The probability that a gate fails. Required."),
    option("--fault", "flip|stuck-0|stuck-1", "What a failed gate puts out. Default: flip."),
    option("--input-p", "P", "The probability that an input is 1. Default: 0.5."),
    option("--cycles", "N", "Clock cycles to run. Default: 16 where there are flip-flops."),
    flag("--scan", "Treat flip-flops as inputs and outputs, with no clock."),
    option("--top", "MODULE", "The module to read, in BLIF or Verilog. Default: the one that no other uses."),
    plot_with="plot_circuit",
)
