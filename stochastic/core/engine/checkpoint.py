"""Checkpoint files: a log of checksummed lines that survives a kill, a torn write and a full disk.

docs/long-runs.md gives the format.
"""

import json
import os
import time
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import filelock

from stochastic.core.errors import InputError, warn

FORMAT_VERSION = 1
SAVE_SECONDS = 2.0
_MAGIC = b"stochastic-checkpoint "
_SLACK_BYTES = 8192  # of outdated lines, before the file is written afresh
_LABELS = {
    "problem": "model or question",
    "stream_version": "stream version",
    "lfsr_width": "LFSR width",
    "replicates": "number of replicates",
}


def _line(content: Any) -> bytes:
    text = json.dumps(content, separators=(",", ":"), sort_keys=True).encode()
    return b"%08x %s\n" % (zlib.crc32(text), text)


def _content(line: bytes) -> dict[str, Any] | None:
    """What a whole, undamaged line holds."""
    if line.endswith(b"\n") and line[:9] == b"%08x " % zlib.crc32(line[9:-1]):
        with suppress(ValueError):
            content = json.loads(line[9:])
            return content if isinstance(content, dict) else None
    return None


class Checkpoint:
    """JSON values by key, held under a lock until `close`.

    `identity` says what the values are about; a file with another identity is refused. If its "seed"
    is None, the file's seed is taken, or else `fresh_seed`.
    """

    def __init__(self, path: str | os.PathLike[str], identity: dict[str, Any], fresh_seed: int) -> None:
        self._name, self._path = os.fspath(path), Path(os.path.realpath(path))
        self._identity = dict(identity)
        self._values: dict[str, Any] = {}
        self._unsaved: dict[str, Any] = {}
        self._size = 0  # in bytes, of the file up to its last whole line
        self._compact_size = 0  # of the file when it was last written afresh
        self._saved_at = time.monotonic()
        self._failing = False
        if not self._path.parent.is_dir():
            raise InputError(f"{self._name}: the checkpoint's folder doesn't exist; create it first")
        if self._path.exists() and not self._path.is_file():
            raise InputError(f"{self._name}: this is not a regular file; give the checkpoint another name")
        self._lock = filelock.FileLock(f"{self._path}.lock", timeout=0, thread_local=False)
        try:
            self._lock.acquire()
            self._read()
        except BaseException as error:
            self._lock.release()
            if isinstance(error, filelock.Timeout):
                raise InputError(
                    f"{self._name}: another process holds this checkpoint; let it end, or use another file"
                ) from None
            if isinstance(error, OSError):
                raise InputError(
                    f"{self._name}: can't open the checkpoint ({error.strerror}); use another place"
                ) from None
            raise
        if self._identity["seed"] is None:
            self._identity["seed"] = fresh_seed
        self.save()

    @property
    def seed(self) -> int:
        return self._identity["seed"]

    @property
    def keys(self) -> list[str]:
        return list(self._values)

    def get(self, key: str) -> Any:
        return self._values.get(key)

    def put(self, key: str, value: Any) -> None:
        """Records a value, which reaches the disk with the next save: now, if one is due."""
        if self._values.get(key) != value:
            self._values[key] = self._unsaved[key] = value
        if self.is_due():
            self.save()

    def is_due(self) -> bool:
        return time.monotonic() - self._saved_at >= SAVE_SECONDS

    def refuse(self, cause: str, remedy: str = "use another file, or delete this one") -> InputError:
        return InputError(f"{self._name}: {cause}; {remedy}. The file is unchanged")

    def save(self) -> None:
        """A failure costs nothing that was saved before, so it is a warning and the run goes on."""
        self._saved_at = time.monotonic()
        try:
            if self._size > 2 * self._compact_size + _SLACK_BYTES:
                self._rewrite()
            elif self._unsaved or not self._size:
                self._append()
        except OSError as error:
            if not self._failing:
                warn(f"{self._name}: can't save the checkpoint ({error.strerror}); going on, and trying again")
            self._failing = True
        else:
            self._unsaved, self._failing = {}, False

    def discard(self) -> None:
        with suppress(OSError):
            self._path.unlink()

    def close(self) -> None:
        try:
            self.save()
        finally:
            self._lock.release()

    def _header(self) -> bytes:
        return b"%s%d\n%s" % (_MAGIC, FORMAT_VERSION, _line(self._identity))

    def _append(self) -> None:
        text = b"" if self._size else self._header()
        if self._unsaved:
            text += _line(self._unsaved)
        with open(self._path, "ab") as file:
            file.truncate(self._size)  # drops a torn line
            _write(file, text)
        self._size += len(text)

    def _rewrite(self) -> None:
        # The values go in twice, so that damage to the last line loses nothing.
        text = self._header() + 2 * _line(self._values)
        draft = self._path.with_name(f".{self._path.name}.part")
        try:
            with open(draft, "wb") as file:
                _write(file, text)
            os.replace(draft, self._path)
        finally:
            draft.unlink(missing_ok=True)
        self._size = self._compact_size = len(text)

    def _read(self) -> None:
        if not self._path.exists():
            return
        with open(self._path, "rb") as file:
            first = file.readline(64)
            expected = b"%s%d\n" % (_MAGIC, FORMAT_VERSION)
            if not expected.startswith(first):
                if first.startswith(_MAGIC) and first[len(_MAGIC) : -1].isdigit():
                    raise self.refuse("a later release wrote this checkpoint", "upgrade stochastic")
                raise self.refuse("this is not a checkpoint", "give the checkpoint another name")
            header = file.readline()
            if not header.endswith(b"\n"):  # the first write was torn, so there is nothing to resume
                return
            self._adopt(_content(header))
            self._size = file.tell()
            for line in file:
                if (values := _content(line)) is None:
                    break
                self._values.update(values)
                self._size += len(line)

    def _adopt(self, theirs: dict[str, Any] | None) -> None:
        if theirs is None or not isinstance(theirs.get("seed"), int):
            raise self.refuse("this checkpoint's header is damaged")
        if self._identity["seed"] is None:
            self._identity["seed"] = theirs["seed"]
        for key, ours in self._identity.items():
            if theirs.get(key) != ours:
                detail = "" if key == "problem" else f" ({theirs.get(key)}, not {ours})"
                raise self.refuse(f"this checkpoint is of another {_LABELS.get(key, key)}{detail}")


def _write(file: BinaryIO, text: bytes) -> None:
    file.write(text)
    file.flush()
    os.fsync(file.fileno())
