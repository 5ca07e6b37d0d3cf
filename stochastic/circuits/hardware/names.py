"""Names for Verilog. A user's name is kept if it is a plain word there, and else changed: it never becomes code."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

import pyslang
from pyslang import syntax

# Icarus and Verilator reserve these beside the keywords of SystemVerilog, which slang knows.
_RESERVED = ("bool", "wone", "wreal", "mailbox", "process", "semaphore", "std", "TOP")
_LONGEST = 100  # the name of a module goes into those of its files


class Names:
    """Gives each name once."""

    def __init__(self) -> None:
        self.renamed: dict[str, str] = {}  # the user's names that had to change
        self._taken: set[str] = set(_RESERVED)
        self._counts: Counter[str] = Counter()

    def of_users(self, texts: Sequence[str]) -> list[str]:
        """Those that can stay as they are choose first."""
        words = [_plain_word(text) for text in texts]
        names = {i: self.own(words[i]) for i in sorted(range(len(texts)), key=lambda i: words[i] != texts[i])}
        self.renamed |= {text: names[i] for i, text in enumerate(texts) if names[i] != text}
        return [names[i] for i in range(len(texts))]

    def own(self, word: str) -> str:
        """The word, with a number if it is taken."""
        name = self.numbered(f"{word}_") if word in self._taken else word
        self._taken.add(name)
        return name

    def numbered(self, stem: str) -> str:
        self._counts[stem] += 1
        while (name := f"{stem}{self._counts[stem]}") in self._taken:
            self._counts[stem] += 1
        self._taken.add(name)
        return name


def _plain_word(text: str) -> str:
    unaccented = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    word = re.sub(r"[^A-Za-z0-9_]+", "_", unaccented)[:_LONGEST]
    word = word if re.match(r"[A-Za-z_]", word) else f"n{word}"
    tree = syntax.SyntaxTree.fromText(f"module {word}; endmodule", pyslang.SourceManager())
    return f"{word}_" if any(diagnostic.isError() for diagnostic in tree.diagnostics) else word
