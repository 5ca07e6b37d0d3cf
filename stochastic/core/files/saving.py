"""Writes files whole or not at all."""

import os
from collections.abc import Mapping
from pathlib import Path

from stochastic.core.errors import InputError


def write_whole(file: str, content: bytes) -> None:
    write_all({file: content})


def write_all(contents: Mapping[str, bytes]) -> None:
    """No file is replaced until all are written."""
    drafts: dict[str, Path] = {}
    try:
        try:
            for file, content in contents.items():
                # A pipe or a device can't be replaced, and a read-only file must not be.
                if os.path.exists(file) and not (os.path.isfile(file) and os.access(file, os.W_OK)):
                    Path(file).write_bytes(content)
                    continue
                drafts[file] = Path(os.path.realpath(file)).with_name(_draft_name())
                drafts[file].write_bytes(content)
            for file, draft in drafts.items():
                os.replace(draft, os.path.realpath(file))
        finally:
            for draft in drafts.values():
                draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{file}: can't write this file ({error.strerror}); give another place") from None


def _draft_name() -> str:
    """A name that no other thread or process takes, even one on another machine that shares the folder."""
    return f".stochastic-{os.urandom(8).hex()}.part"
