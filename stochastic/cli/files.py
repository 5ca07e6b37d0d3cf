"""Writes CSV files and plots, whole or not at all."""

import csv
import io
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from stochastic.core.errors import InputError
from stochastic.core.files.saving import write_whole
from stochastic.core.results.tables import flattened

_PLOT_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg", "eps", "webp")
_DOTS_AN_INCH = 300  # what journals ask for


def check_writable(file: str, inputs: Sequence[str]) -> None:
    path = Path(file)
    if os.path.isdir(path) or not os.path.isdir(path.parent):
        cause = "is a folder" if os.path.isdir(path) else "is in a folder that doesn't exist"
        raise InputError(f"{file}: can't write this file, which {cause}; give another name")
    if not os.access(path if os.path.exists(path) else path.parent, os.W_OK):
        raise InputError(f"{file}: no permission to write this file; give another name")
    if os.path.realpath(file) in map(os.path.realpath, inputs):
        raise InputError(f"{file}: writing this file would overwrite an input; give another name")


def check_plot_file(file: str, inputs: Sequence[str]) -> None:
    check_writable(file, inputs)
    if _format(file) not in _PLOT_FORMATS:
        raise InputError(f"{file}: a plot's name gives its format; end it in .{', .'.join(_PLOT_FORMATS)}")


def _format(file: str) -> str:
    return Path(file).suffix[1:].lower()


def write_plot(file: str, draw: Callable[..., Any], result: Any) -> None:
    import matplotlib

    matplotlib.use("agg")
    from matplotlib import pyplot

    axes = draw(result)
    figure = (axes[0] if isinstance(axes, Sequence) or hasattr(axes, "flat") else axes).figure
    picture = io.BytesIO()
    figure.savefig(picture, format=_format(file), dpi=_DOTS_AN_INCH, bbox_inches="tight")
    pyplot.close(figure)
    write_whole(file, picture.getvalue())


def write_csv(file: str, rows: list[dict[str, Any]]) -> None:
    flat = list(map(flattened, rows))
    columns = list(dict.fromkeys(name for row in flat for name in row))
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_as_text, columns))
    writer.writerows([_as_text(row.get(name)) for name in columns] for row in flat)
    # Spreadsheets need the byte-order mark to read anything but ASCII as UTF-8.
    write_whole(file, text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig", "replace"))


def _as_text(value: Any) -> Any:
    """Keeps a spreadsheet from taking text for a formula."""
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ")[:1] in tuple("=+-@\t\r\n") else value
