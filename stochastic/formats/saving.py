"""Writes a file whole or not at all."""

import os
from pathlib import Path

from stochastic.errors import InputError


def write_whole(file: str, content: bytes) -> None:
    path = Path(os.path.realpath(file))
    draft = path.with_name(f".stochastic-{os.getpid()}.part")
    try:
        # A pipe or a device can't be replaced, and a read-only file must not be.
        if os.path.exists(file) and not (os.path.isfile(file) and os.access(file, os.W_OK)):
            Path(file).write_bytes(content)
            return
        try:
            draft.write_bytes(content)
            os.replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{file}: can't write this file ({error.strerror}); give another place") from None
