"""Names for a Verilog module. A user's name is kept if it is a plain word in Verilog, and is otherwise changed.

So a name never becomes code, whatever text it holds. Whether a word is a keyword is asked of slang, a Verilog parser.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

import pyslang
from pyslang import syntax

from stochastic.circuits.streams.traced_function import TracedFunction

# Icarus and Verilator reserve these beside the keywords of SystemVerilog, which slang knows.
_RESERVED = ("bool", "wone", "wreal", "mailbox", "process", "semaphore", "std", "TOP")
_CONTROL_PORTS = ("clk", "rst")
_LONGEST = 100  # A name is cut to this many characters, since that of a module goes into the names of its files.


class ModuleNames:
    """All the names in one module and its test bench. Each is given out only once, and the user's choose first.

    Attributes:
        module: The name of the module.
        bench: The name of its test bench.
        outputs: The name of each output's port, in the order of the function's nodes.
        inputs: The name of each `enc.input`'s port, by its node.
        renamed: The user's names that had to change, each with what it became.
    """

    def __init__(self, function: TracedFunction, name: str) -> None:
        self.renamed: dict[str, str] = {}
        self._taken = {*_RESERVED, *_CONTROL_PORTS}
        self._counts: Counter[str] = Counter()
        (self.module,) = self.of_users([name])
        self.bench = self.own(f"{self.module}_tb")
        if isinstance(function.returned, dict):
            self.outputs = self.of_users(function.names)
        else:
            self.outputs = [self.own(_default_port(text)) for text in function.names]
        inputs = function.trace.inputs
        self.inputs = dict(zip(inputs.values(), self.of_users(list(inputs)), strict=True))

    def of_users(self, texts: Sequence[str]) -> list[str]:
        """Gives a name for each of the user's texts. Those that can stay as they are choose first."""
        words = [_plain_word(text) for text in texts]
        unchanged_first = sorted(range(len(texts)), key=lambda i: words[i] != texts[i])
        names = {i: self.own(words[i]) for i in unchanged_first}
        self.renamed |= {text: names[i] for i, text in enumerate(texts) if names[i] != text}
        return [names[i] for i in range(len(texts))]

    def own(self, word: str) -> str:
        """Gives a plain word of our own as a name, with a number after it if the word is taken."""
        name = self.numbered(f"{word}_") if word in self._taken else word
        self._taken.add(name)
        return name

    def numbered(self, stem: str) -> str:
        """Gives the stem with the next number that makes a free name."""
        self._counts[stem] += 1
        while f"{stem}{self._counts[stem]}" in self._taken:
            self._counts[stem] += 1
        return self.own(f"{stem}{self._counts[stem]}")


def _default_port(text: str) -> str:
    """Turns "output" into `out`, since `output` is a keyword, and "output[1]" into `out_1`."""
    return re.sub(r"\W+", "_", text.replace("output", "out", 1)).rstrip("_")


def _plain_word(text: str) -> str:
    """Gives the nearest word that Verilog takes as a name: it has no accents, no punctuation, and is no keyword."""
    unaccented = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    word = re.sub(r"[^A-Za-z0-9_]+", "_", unaccented)[:_LONGEST]
    word = word if re.match(r"[A-Za-z_]", word) else f"n{word}"
    tree = syntax.SyntaxTree.fromText(f"module {word}; endmodule", pyslang.SourceManager())
    return f"{word}_" if any(diagnostic.isError() for diagnostic in tree.diagnostics) else word
