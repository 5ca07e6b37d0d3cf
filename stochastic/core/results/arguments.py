"""The arguments that many commands take: each is described once, and those of sampling are gathered here."""

import inspect
import re
import textwrap
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from stochastic.core.engine.options import Sampling

Function = TypeVar("Function", bound=Callable[..., Any])

_SAMPLING = tuple(inspect.signature(Sampling).parameters)
_DESCRIPTIONS = {
    "model": "A model file (YAML, JSON, Open-PSA or Galileo), a mapping in the same form, or a loaded `Model`.",
    "*more": "Further files of the same Open-PSA model.",
    "time": "The mission time, in the model's unit. Default: the model's.",
    "figure": 'Under repair, the availability at the last "instant" (the default), its "mean", or its "steady" limit.',
    "level": "The lowest system state that counts as working. Default: the model's.",
    "demand": "In place of `level`: the least performance that counts as working. Default: the model's, if any.",
    "set": 'Changes to the model by path, such as `{"pump.count": 3}`. Default: none.',
    "top": "The top gate, where the model has several. Default: the model's system.",
    "phase": "The phase of an Open-PSA alignment, whose house events are then set. Default: none.",
    "vary": 'Values to try, as `{"pump.p": [0.9, 0.99]}` or "pump.p=0:1:0.1", in every combination. Default: none.',
    "all_tops": "Answer for every gate that feeds no other. Default: False.",
    "method": '"exact", "sample", or "auto", which samples where the exact method can\'t finish. Default: "auto".',
    "max_seconds": "The limit on solving, in seconds, after the model is read. Default: 60.",
    "length": 'How many positions to sample in all, such as `10**9` or "2^30". Default: 2^24.',
    "seed": "Makes the run repeatable; from 0 to 2^64 - 1. Default: a fresh one.",
    "backend": '"gpu", "cpu", "numpy", or "auto" for the quickest. All give the same counts. Default: "auto".',
    "threads": "How many threads the CPU uses. Default: all usable cores.",
    "encoding": '"bernoulli", "non-bernoulli", "sobol" or "lfsr". Default: "bernoulli".',
    "replicates": 'How many independent streams share the length. Default: 16 for "sobol" and "lfsr", else 1.',
    "lfsr_width": 'The bits of each register under "lfsr", from 2 to 64. Default: 32.',
    "confidence": "That of the intervals, between 0 and 1. Default: 0.95.",
    "checkpoint": "A file in which progress is saved, and from which the work resumes. Default: none.",
    "scheduler": 'A Dask client, a scheduler\'s address, or "local" to start a cluster. Default: this process.',
    "devices": "The numbers of the GPUs that share the work, such as `[0, 1]`. Default: one GPU at most.",
}


def with_shared_arguments(function: Function) -> Function:
    """Completes the `Args:` of a docstring, which itself needs only the arguments that are special to the function."""
    if function.__doc__:  # `python -OO` drops them
        start, returns, end = inspect.cleandoc(function.__doc__).partition("\n\nReturns:")
        summary, _, own = start.partition("\n\nArgs:\n")
        texts = _DESCRIPTIONS | dict(re.findall(r"^(\S+): (.*(?:\n .*)*)", textwrap.dedent(own), re.MULTILINE))
        parameters = inspect.signature(function).parameters.values()
        names = [f"*{each.name}" if each.kind == each.VAR_POSITIONAL else each.name for each in parameters]
        entries = "\n".join(f"{name}: {texts[name]}" for name in names if name in texts)
        function.__doc__ = f"{summary}\n\nArgs:\n{textwrap.indent(entries, '    ')}{returns}{end}"
    return function


def sampling_options(arguments: Mapping[str, Any]) -> Sampling:
    """The options of sampling among a command's arguments. The command passes its `locals()`."""
    return Sampling(**{name: arguments[name] for name in _SAMPLING if name in arguments})
