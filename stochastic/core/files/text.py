"""Files as text, however they were saved."""

import codecs
import os
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from stochastic.core.errors import InputError, did_you_mean, warn
from stochastic.core.limits import MAX_BYTES, too_large
from stochastic.core.values.words import shown

FilePath = str | os.PathLike[str]

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_BINARY = {
    b"PK\x03\x04": "a zip archive or a spreadsheet workbook",
    b"\xd0\xcf\x11\xe0": "an Office document",
    b"\x1f\x8b": "compressed with gzip",
    b"%PDF-": "a PDF document",
    b"{\\rtf": "rich text (RTF)",
}
_FENCE = re.compile(r"^(?:```+|~~~+) ?[\w.+-]*[ \t]*$", re.MULTILINE)
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,100}?encoding\s*=\s*["']\s*([\w.:-]+)""", re.IGNORECASE)
# The five bytes that Windows-1252 leaves out become private-use characters, so distinct names stay distinct.
_WINDOWS = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(0xE000 + byte) for byte in range(256))
# In these the second byte of a letter can look like a bracket or a backslash.
_DOUBLE_BYTE = {"Windows-932": "cp932", "Windows-936": "gbk", "Windows-950": "cp950"}


def file_name(path: object) -> str:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, not {shown(path)}")
    return os.fsdecode(path)


def read_text(path: FilePath, parse: Callable[[str], object] | None = None) -> str:
    """The text of a file, with `\\n` for every line ending. An empty file is an error.

    Where the file is in an unknown code page, `parse` rules out those under which it raises InputError.
    """
    name = file_name(path)
    text = _decode(_read_bytes(name), name, parse)
    if "\0" in text:
        raise InputError(f"{name}: not a text file; save it as plain text in UTF-8")
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    text = _without_fence(text)
    if not text or text.isspace():
        raise InputError(f"{name}:1: the file is empty")
    return text


def _without_fence(text: str) -> str:
    """Text copied from a chat or a web page may come inside a Markdown fence. The lines keep their numbers."""
    if not _FENCE.match(text.lstrip()[:100]):
        return text
    fences = list(_FENCE.finditer(text))
    if len(fences) > 2 or (len(fences) == 2 and text[fences[1].end() :].strip()):
        return text
    return _FENCE.sub("", text)


def refuse_fence(text: str, file: str) -> None:
    """For text that could not be read: names the Markdown fence, if it has one amid other text."""
    if fence := _FENCE.search(text):
        line = text.count("\n", 0, fence.start()) + 1
        raise InputError(f"{file}:{line}: this line is a Markdown fence; keep only the text between two such lines")


def file_in_folder(written: str, start: str, folder: str) -> str:
    """The file that a model names relative to the folder `start`. It must lie under the model's own `folder`.

    An error ends a sentence that the caller begins with the place.
    """
    if re.match(r"[A-Za-z][\w+.-]+:|//|\\\\", written):
        raise InputError(f"names the URL {shown(written)}; only files under the model's folder are read")
    if not written or "\0" in written or len(written) > 255 * 4:
        raise InputError(f"must name a file, not {shown(written)}")
    name = os.path.normpath(os.path.join(start, written.replace("\\", "/")))
    if not real_path(name).is_relative_to(real_path(folder or ".")):
        raise InputError(f"names {shown(written)}, which is outside the model's folder; move it there")
    return name


def real_path(path: str) -> Path:
    return Path(os.path.realpath(os.path.expanduser(path)))


def _read_bytes(name: str) -> bytes:
    try:
        with open(os.path.expanduser(name), "rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"{name}: no such file{_similar_file(Path(name))}") from None
    except IsADirectoryError:
        raise InputError(f"{name}: is a folder; name a file in it") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{name[:200]}: can't be read: {getattr(error, 'strerror', error)}") from None
    if len(raw) > MAX_BYTES:
        raise too_large(name)
    return raw


def _similar_file(path: Path) -> str:
    try:
        return did_you_mean(path.name, os.listdir(path.parent))
    except OSError:
        return ""


def _decode(raw: bytes, name: str, parse: Callable[[str], object] | None) -> str:
    for start, kind in _BINARY.items():
        if raw.startswith(start):
            raise InputError(f"{name}: the file is {kind}; save it as plain text")
    encoding = _marked_encoding(raw)
    try:
        return raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        if encoding and encoding != "utf-8":
            raise InputError(f"{name}:{line}: not valid {encoding} text; save the file as UTF-8") from None
    except (LookupError, ValueError):
        raise InputError(f"{name}:1: unknown encoding '{encoding}'; save the file as UTF-8") from None
    code_page, text = _guess_code_page(raw.removeprefix(codecs.BOM_UTF8), parse)
    if "\0" not in text:
        warn(f"{name}:{line}: not UTF-8, so read as {code_page}; if names look wrong, save it as UTF-8")
    return text


def _guess_code_page(raw: bytes, parse: Callable[[str], object] | None) -> tuple[str, str]:
    """The name of a Windows code page, and the text under it.

    A wrong guess garbles names, but all in the same way, so it changes no result.
    """
    readings = {"Windows-1252": raw.decode("latin-1").translate(_WINDOWS)}
    if parse and re.search(rb"[\x81-\xfe][][{}\\|`@]", raw):
        for code_page, codec in _DOUBLE_BYTE.items():
            with suppress(UnicodeDecodeError):
                readings[code_page] = raw.decode(codec)
        for code_page, text in readings.items():
            with suppress(InputError):
                parse(text)
                return code_page, text
    return next(iter(readings.items()))


def _marked_encoding(raw: bytes) -> str | None:
    for mark, marked in _MARKS:
        if raw.startswith(mark):
            return marked
    # Without a mark, wide text still shows by the zero bytes of its ASCII characters.
    head = raw[:4096]
    zeros = [head[i::4].count(0) > len(head) / 16 for i in range(4)]
    if zeros[1] and zeros[2]:
        return "utf-32-be" if zeros[0] else "utf-32-le"
    if zeros[0] or zeros[1]:
        return "utf-16-be" if zeros[0] else "utf-16-le"
    declared = _DECLARED.match(head)
    encoding = declared[1].decode().lower() if declared else None
    # The declaration was just read as single bytes, so if it claims UTF-16 or UTF-32, it is wrong.
    if encoding is None or encoding.startswith(("utf", "ucs", "unicode", "ascii", "us-ascii")):
        return None
    return encoding
