"""Words and names, however they were typed, and values as messages quote them."""

import unicodedata
from collections.abc import Iterable, Sequence

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff")) | {0xA0: " ", 0x202F: " "}


def keyword(text: object) -> str:
    """A key or keyword without its letter case, and with `_` for spaces and hyphens."""
    return "_".join(unicodedata.normalize("NFKC", tidy(str(text))).lower().replace("-", " ").split())


def choice_named(text: str, choices: Iterable[str]) -> str | None:
    """The choice that a keyword names, however it was typed."""
    word = keyword(text)
    return next((choice for choice in choices if keyword(choice) == word), None)


def tidy(text: str) -> str:
    """A name without stray spaces, and with one spelling for each accented letter."""
    if text.isascii():
        return text.strip()
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE).strip())


def shown(value: object) -> str:
    """A value as a message quotes it."""
    if isinstance(value, dict | list):
        return "a mapping" if isinstance(value, dict) else "a list"
    if value is None or (isinstance(value, str) and not value):
        return "nothing"
    if isinstance(value, int) and value.bit_length() > 200:
        return "a number of over 60 digits"
    text = str(value)
    return f"'{text}'" if len(text) <= 60 else f"'{text[:57]}...'"


def listed(names: Sequence[str], most: int = 8) -> str:
    """The first few names, quoted."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(f"'{name}'" for name in names[:most]) + more


def printable(text: str) -> str:
    """The text with control characters spelled out, so that a name can't steer the terminal."""
    return "".join(repr(c)[1:-1] if c != "\n" and (c < " " or "\x7f" <= c < "\xa0") else c for c in text)
