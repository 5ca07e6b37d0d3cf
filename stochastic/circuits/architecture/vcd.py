"""Writes stored streams as a Value Change Dump, the file that waveform viewers such as GTKWave and Surfer read."""

import io
import os
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from stochastic.circuits.streams.stream import Stream
from stochastic.core.errors import InputError, LimitError, warn
from stochastic.core.files.saving import write_whole
from stochastic.core.files.text import file_name
from stochastic.core.limits import MAX_VCD_VALUES

if TYPE_CHECKING:
    from stochastic.core.files.text import FilePath

_SCOPE = "signals"
_VALUES_AT_ONCE = 2**16  # So many values at a time are searched for changes, which keeps Python's lists short.


def write_vcd(path: "FilePath", signals: Mapping[str, Stream]) -> None:
    """Writes streams to a VCD file, for a waveform viewer. One position is one nanosecond, from 0.

    An array has a variable for each element, such as `x[2][0]`. A stream that can be negative is an `integer`, in two's
    complement.

    Args:
        path: The file to write.
        signals: Stored streams of one length by their names, as `Architecture.record` gives them.

    Examples:
        >>> import tempfile
        >>> import stochastic as sc
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     sc.write_vcd(f"{folder}/bits.vcd", {"x": sc.Stream.from_bits("0110")})
    """
    from vcd import VCDWriter

    file = os.path.expanduser(file_name(path))
    length = common_length(signals, "write_vcd")
    elements = sum(stream.size for stream in signals.values())
    if elements * length > MAX_VCD_VALUES:
        raise LimitError(
            f"{elements:,} streams of {length:,} positions are past a VCD file's limit of {MAX_VCD_VALUES:,} values; "
            "write fewer signals, or cut them with `during`"
        )
    text = io.StringIO()
    writer = VCDWriter(text, timescale="1 ns", date="")
    variables: list[Any] = []
    for name, stream in zip(_plain_names(signals), signals.values(), strict=True):
        kind, digits = "integer" if stream.bottom < 0 else "wire", stream._data.span.width
        variables += [
            writer.register_var(_SCOPE, element_name(name, i), kind, digits) for i in np.ndindex(stream.shape)
        ]

    states = np.concatenate([x.to_numpy().reshape(-1, length) for x in signals.values()], dtype=np.int64).T
    is_new = np.ones(states.shape, bool)
    is_new[1:] = states[1:] != states[:-1]
    step = max(1, _VALUES_AT_ONCE // elements)
    for first in range(0, length, step):
        times, which = np.nonzero(is_new[first : first + step])
        times += first
        for time, variable, state in zip(times.tolist(), which.tolist(), states[times, which].tolist(), strict=True):
            writer.change(variables[variable], time, state)
    writer.close(length)
    write_whole(file, text.getvalue().encode())


def common_length(signals: object, function: str) -> int:
    """Checks that `signals` is a dict of streams of one length, and gives that length."""
    remedy = "give it what `Architecture.record` returns, or a dict such as {'x': stream}"
    if not isinstance(signals, Mapping):
        raise InputError(f"{function} takes a dict of streams, not {type(signals).__name__}; {remedy}")
    lengths: dict[int, object] = {}
    for name, stream in signals.items():
        if not isinstance(stream, Stream):
            raise InputError(f"the signal {name!r} is {type(stream).__name__}, but {function} takes streams; {remedy}")
        lengths.setdefault(stream.length, name)
    if not any(stream.size for stream in signals.values()):
        raise InputError(f"{function} was given no stream; {remedy}")
    if len(lengths) > 1:
        found = " and ".join(f"{name!r} has {length:,}" for length, name in lengths.items())
        raise InputError(f"the signals must have one length, but {found} positions; cut them with `during`")
    return next(iter(lengths))


def element_name(name: str, index: tuple[int, ...]) -> str:
    return name + "".join(f"[{i}]" for i in index)


def _plain_names(signals: Mapping[str, Stream]) -> list[str]:
    """Gives each signal a name of its own that every viewer can read, and warns of those that had to change."""
    taken = set(signals)
    names, changes = [], []
    for name in signals:
        plain = re.sub(r"\W|^(?=\d|$)", "_", str(name), flags=re.ASCII)
        if plain != name:
            while plain in taken:
                plain += "_"
            taken.add(plain)
            changes.append(f"{name!r} is {plain}")
        names.append(plain)
    if changes:
        warn(f"names in a VCD file are plain words, so there {', '.join(changes)}")
    return names
