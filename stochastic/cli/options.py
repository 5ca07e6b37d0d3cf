"""Makes a command of an analysis. Values go on as typed: the Python functions check them."""

import inspect
from collections.abc import Callable
from typing import Any

import click

from stochastic.cli.output import report


def option(name: str, metavar: str, text: str, **more: Any) -> click.Option:
    return click.Option([name], metavar=metavar, help=text, **more)


def flag(name: str, text: str) -> click.Option:
    return click.Option([name], is_flag=True, help=text)


TIMES = option("--time", "T", "Mission time, or a curve: 100,200 or 0:4000:500.")
JSON = flag("--json", "Print one JSON object.")
CSV = option("--csv", "FILE", "Write the result's rows.")
_PLOT = option("--plot", "FILE", "Draw the result, as PNG, SVG or PDF.")
_MODELS = click.Argument(["files"], metavar="MODEL...", nargs=-1, required=True)
_BEFORE_SAMPLING = option("--max-seconds", "S", "Limit on the exact method. Default: 60, or 20 before `auto` samples.")
_SHARED = (
    option("--time", "T", "Mission time."),
    option("--figure", "instant|mean|steady", "Which availability stands for a repaired system. Default: instant."),
    option("--level", "J", "Lowest system state that counts as working.", type=int),
    option("--demand", "D", "In place of --level: the least performance that counts as working."),
    option("--set", "PATH=VALUE", "Change the model, as in module.count=7. Repeatable.", multiple=True),
    option("--top", "NAME", "The top gate, where there are several."),
    option("--phase", "NAME", "The phase of an Open-PSA alignment."),
    option(
        "--vary", "PATH=VALUES", "Answer for each value, as in pump.p=0:1:0.1 or =a,b,c. Repeatable.", multiple=True
    ),
    flag("--all-tops", "Answer for every gate that feeds no other."),
    option("--method", "auto|exact|sample", "How to answer. Default: exact where that finishes."),
    option("--max-seconds", "S", "Give up after this long. Default: 60."),
    option("--length", "L", "Stream length, as in 1e9 or 2^30. Default: 2^24."),
    option("--seed", "S", "Default: one is drawn and reported."),
    option("--confidence", "C", "Of the intervals. Default: 0.95."),
    option("--backend", "auto|gpu|cpu|numpy", "Default: the quickest for the job's size."),
    option("--threads", "N", "Default: all usable cores."),
    option("--encoding", "NAME", "bernoulli (default), non-bernoulli, sobol or lfsr."),
    option("--replicates", "R", "Independent streams that share the length. Default: 16 for sobol and lfsr."),
    option("--lfsr-width", "W", "Bits of each register. Default: 32."),
    option("--checkpoint", "FILE", "Save progress here, and resume from it."),
    option("--scheduler", "ADDRESS", "Run on a Dask cluster; 'local' starts one."),
    option("--devices", "0,1", "Share the run among these GPUs."),
)


def command_for(analysis: Callable[..., Any], text: str, *own: click.Parameter, plot_with: str = "") -> click.Command:
    """A command with its own parameters, and with each shared option that the function has an argument for."""
    taken = inspect.signature(analysis).parameters
    named = {each.name: each for each in (*_SHARED, *([_BEFORE_SAMPLING] if "method" in taken else []), *own)}
    parameters = [*([_MODELS] if "more" in taken else []), *(named[name] for name in taken if name in named)]
    parameters += [each for each in own if each not in parameters] + ([JSON, CSV, _PLOT] if plot_with else [])

    def call(files: tuple[str, ...] = (), **options: Any) -> None:
        arguments = [options.pop(each.name or "") for each in own if isinstance(each, click.Argument)]
        report(analysis, *files, *arguments, plot_with=plot_with, **options)

    return click.Command(analysis.__name__, callback=call, params=parameters, help=text)
