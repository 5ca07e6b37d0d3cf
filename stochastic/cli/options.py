"""Options that several commands share. Their values go on as typed: the Python functions check them."""

from collections.abc import Callable
from typing import Any

import click

Decorator = Callable[[Any], Any]


def together(*decorators: Decorator) -> Decorator:
    def apply(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def option(name: str, metavar: str, text: str, **more: Any) -> Decorator:
    return click.option(name, metavar=metavar, help=text, **more)


MODELS = click.argument("files", metavar="MODEL...", nargs=-1, required=True)
TIME = option("--time", "T", "Mission time.")
TIMES = option("--time", "T", "Mission time, or a curve: 100,200 or 0:4000:500.")
LEVEL = together(
    option("--level", "J", "Lowest system state that counts as working.", type=int),
    option("--demand", "D", "In place of --level: the least performance that counts as working."),
)
SET = option("--set", "PATH=VALUE", "Change the model, as in module.count=7. Repeatable.", multiple=True)
TOP = option("--top", "NAME", "The top gate, where there are several.")
PHASE = option("--phase", "NAME", "The phase of an Open-PSA alignment.")
VARY = option(
    "--vary", "PATH=VALUES", "Answer for each value, as in pump.p=0:1:0.1 or =a,b,c. Repeatable.", multiple=True
)
SEVERAL = together(VARY, click.option("--all-tops", is_flag=True, help="Answer for every gate that feeds no other."))
METHOD = option("--method", "auto|exact|sample", "How to answer. Default: exact where that finishes.")

LENGTH = option("--length", "L", "Stream length, as in 1e9 or 2^30. Default: 2^24.")
SEED = option("--seed", "S", "Default: one is drawn and reported.")
CONFIDENCE = option("--confidence", "C", "Of the intervals. Default: 0.95.")
BACKEND = option("--backend", "auto|gpu|cpu|numpy", "Default: the quickest for the job's size.")
THREADS = option("--threads", "N", "Default: all usable cores.")
ENCODING = option("--encoding", "NAME", "bernoulli (default), non-bernoulli, sobol or lfsr.")
REPLICATES = together(
    option("--replicates", "R", "Independent streams that share the length. Default: 16 for sobol and lfsr."),
    option("--lfsr-width", "W", "Bits of each register. Default: 32."),
)
SAMPLING = together(LENGTH, SEED, BACKEND, THREADS, ENCODING, REPLICATES, CONFIDENCE)
LONG_RUN = together(
    option("--checkpoint", "FILE", "Save progress here, and resume from it."),
    option("--scheduler", "ADDRESS", "Run on a Dask cluster; 'local' starts one."),
    option("--devices", "0,1", "Share the run among these GPUs."),
)

JSON = click.option("--json", is_flag=True, help="Print one JSON object.")
CSV = option("--csv", "FILE", "Write the result's rows.")
PLOT = option("--plot", "FILE", "Draw the result, as PNG, SVG or PDF.")
OUTPUT = together(JSON, CSV, PLOT)
