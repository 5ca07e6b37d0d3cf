"""The example files that come with the package."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from stochastic.core.errors import InputError, did_you_mean
from stochastic.core.files.saving import write_whole
from stochastic.core.files.text import FilePath
from stochastic.core.results.result import Entry, Result, Table, optional

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel has them inside the package, and a checkout beside it.
_FOLDER = _PACKAGE / "_examples" if (_PACKAGE / "_examples").is_dir() else _PACKAGE.parent / "examples"
_COMMENT = re.compile(r'^(?:#|//|<!--|""") *(.*?) *(?:-->|""")?$', re.MULTILINE)


@dataclass(frozen=True)
class Example(Entry):
    name: str
    about: str


@dataclass(frozen=True, kw_only=True)
class ExamplesResult(Result):
    """Example files.

    Attributes:
        examples: The `name` of each file, and what it is `about`.
        copied: The files that were written, if one was asked for.
    """

    examples: tuple[Example, ...]
    copied: tuple[str, ...] | None = optional()

    _rows_key = "examples"

    def _tables(self) -> list[Table]:
        note = f"Wrote {', '.join(self.copied)}." if self.copied else "Copy one here with: stochastic examples NAME"
        return [Table("", [(each.name, each.about) for each in self.examples], notes=[note])]


def example(name: str) -> Path:
    """Finds an example file inside the package.

    Args:
        name: Its file name. The ending may be left out.

    Returns:
        Its path, which every analysis takes. Copy the file before you change it.

    Examples:
        >>> import stochastic as sc
        >>> round(sc.exact(sc.example("voter")).reliability, 6)
        0.992565
    """
    files = _files()
    for path in files:
        if name in (path.name, path.stem):
            return path
    hint = did_you_mean(name, (path.name for path in files))
    raise InputError(f"there is no example '{name}'{hint}; `stochastic examples` lists them")


def examples(name: str | None = None, to: FilePath = ".") -> ExamplesResult:
    """Lists the example files, or copies one out.

    Args:
        name: The example to copy, with the tables that belong to it. Default: none, which lists them all.
        to: The folder to copy it into. Default: the current one.

    Returns:
        An `ExamplesResult`.

    Raises:
        InputError: If a different file of that name is there already. Nothing is overwritten.

    Examples:
        >>> import stochastic as sc
        >>> "voter.yaml" in [each.name for each in sc.examples().examples]
        True
    """
    if name is None:
        return ExamplesResult(examples=tuple(map(_described, _files())))
    chosen = example(name)
    if not os.path.isdir(to):
        raise InputError(f"{to}: no such folder; make it first, or give another")
    paths = [chosen, *sorted(_FOLDER.glob(f"{chosen.stem}-*.csv"))]
    targets = [Path(to) / path.name for path in paths]
    for path, target in zip(paths, targets, strict=True):
        if target.exists() and not (target.is_file() and target.read_bytes() == path.read_bytes()):
            raise InputError(f"{target}: exists already, and differs from the example; move it, or give --to FOLDER")
    for path, target in zip(paths, targets, strict=True):
        write_whole(str(target), path.read_bytes())
    return ExamplesResult(examples=tuple(map(_described, paths)), copied=tuple(map(str, targets)))


def _files() -> list[Path]:
    return sorted(path for path in _FOLDER.iterdir() if path.is_file()) + sorted(_FOLDER.glob("gallery/*.py"))


def _described(path: Path) -> Example:
    if path.suffix == ".csv":
        owner, _, content = path.stem.partition("-")
        return Example(path.name, f"The {content.replace('-', ' ')} for the example '{owner}', as a table.")
    comments = " ".join(_COMMENT.findall(path.read_text(encoding="utf-8")))
    return Example(path.name, comments.partition(". ")[0].removesuffix(".") + ".")
