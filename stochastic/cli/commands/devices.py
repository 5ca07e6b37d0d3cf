"""The options of `stochastic devices`."""

from stochastic.cli.options import CSV, JSON, command_for
from stochastic.diagnostics.devices import devices

command = command_for(devices, "List the back ends that work here, and why others don't.", JSON, CSV)
