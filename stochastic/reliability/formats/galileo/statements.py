"""Splits the text of a Galileo file into its statements, and sorts them by kind.

A statement ends in `;`. It is `toplevel NAME`, `param NAME`, a gate `NAME KIND CHILD...` or an event
`NAME key=value...`. Names are quoted or bare, and may equal a keyword.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from stochastic.core.errors import InputError
from stochastic.core.limits import MAX_COMPONENTS, MAX_GATES, too_many
from stochastic.core.values.words import keyword, shown, tidy

_CURLY_QUOTES = str.maketrans(dict.fromkeys("\u201c\u201d\u201e\u00ab\u00bb", '"'))
_BARE = r'(?:[^\s;"=/]|/(?![/*]))+'  # a slash is part of a word unless it begins a comment
_TOKEN = re.compile(
    rf"""(?P<skip> [\s\u200b\ufeff]+ | //[^\n]* | \#[^\n]* | /\*.*?\*/ )
       | (?P<end> ; )
       | "(?P<quoted> [^"\n]* )"
       | (?P<key> (?!(?:pand|por)<=) {_BARE} ) \s*=\s* (?P<value> "[^"\n]*" | {_BARE} (?!=) | )
       | (?P<bare> (?:pand|por)<= | {_BARE} )
       | (?P<stray> . )""",
    re.VERBOSE | re.DOTALL | re.IGNORECASE,
)
_LOOKS_LIKE_GALILEO = re.compile(r"^[ \t]*toplevel[ \t]+[^\s:][^\n:]*;", re.MULTILINE | re.IGNORECASE)


class Word(NamedTuple):
    text: str
    line: int
    quoted: bool = False
    value: str | None = None  # of `key=value`


@dataclass(frozen=True)
class Element:
    """A gate, a dependency or a restriction if it has a kind, and else a basic event."""

    name: str
    where: str
    kind: str = ""
    children: tuple[Word, ...] = ()
    attributes: Mapping[str, object] = field(default_factory=dict)

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.where}: {'gate' if self.kind else 'event'} '{self.name}' {problem}")


@dataclass(frozen=True)
class Statements:
    file: str
    toplevel: Word | None
    parameters: tuple[str, ...]
    elements: Mapping[str, Element]


def looks_like_galileo(text: str) -> bool:
    """Whether a file with another suffix has a `toplevel` statement near its start."""
    return bool(_LOOKS_LIKE_GALILEO.search(text, 0, 10_000))


def read_statements(text: str, file: str) -> Statements:
    toplevel: Word | None = None
    parameters: list[str] = []
    elements: dict[str, Element] = {}
    counts = {"components": 0, "gates": 0}
    for first, *rest in _split(text.translate(_CURLY_QUOTES), file):
        where = f"{file}:{first.line}"
        directive = _directive(first, rest, where)
        if directive == "param":
            parameters.append(rest[0].text)
        elif directive == "toplevel":
            if toplevel and toplevel.text != rest[0].text:
                raise InputError(f"{where}: a second `toplevel`, after that on line {toplevel.line}; keep one")
            toplevel = rest[0]
        elif first.text in elements:
            earlier = elements[first.text].where
            raise InputError(f"{where}: duplicate name '{first.text}', already defined at {earlier}; rename one")
        else:
            elements[first.text] = element = _element(first, rest, file)
            what, limit = ("gates", MAX_GATES) if element.kind else ("components", MAX_COMPONENTS)
            counts[what] += 1
            if counts[what] > limit:
                raise too_many(where, what, limit)
    return Statements(file, toplevel, tuple(parameters), elements)


def _split(text: str, file: str) -> Iterator[list[Word]]:
    words: list[Word] = []
    line = 1
    for token in _TOKEN.finditer(text):
        match token.lastgroup:
            case "end" if words:
                yield words
                words = []
            case "quoted":
                if not tidy(token["quoted"]):
                    raise InputError(f"{file}:{line}: a name is empty; write one between the quotes")
                words.append(Word(tidy(token["quoted"]), line, quoted=True))
            case "value":
                words.append(Word(keyword(token["key"]), line, value=token["value"].strip('"')))
            case "bare" if token["bare"].startswith("```"):
                raise InputError(f"{file}:{line}: this line is a Markdown fence (```); remove it")
            case "bare":
                words.append(Word(tidy(token["bare"]), line))
            case "stray":
                problem = {'"': "a quote is never closed", "/": "a comment /* is never closed"}
                raise InputError(f"{file}:{line}: {problem.get(token[0], 'a stray `=`')}; mend this line")
        line += token[0].count("\n")
    if words:  # the last `;` is often left out
        yield words


def _directive(first: Word, rest: list[Word], where: str) -> str | None:
    """The keyword `toplevel` or `param`, unless the statement defines an element with that name."""
    word = keyword(first.text)
    if first.quoted or word not in ("toplevel", "param") or (rest and rest[0].value is not None):
        return None
    if len(rest) == 1:
        return word
    if not rest or rest[0].quoted or rest[1].line > first.line:
        raise InputError(f'{where}: `{word}` takes one name and a `;`, as in {word} "System";')
    return None


def _element(name: Word, rest: list[Word], file: str) -> Element:
    where = f"{file}:{name.line}"
    if name.value is not None or not rest or rest[0].quoted:
        raise InputError(
            f"{where}: the statement that begins with {shown(name.text)} is neither a gate such as "
            '"G" and "A" "B"; nor an event such as "A" lambda=1e-3;'
        )
    kind, *children = rest
    is_gate = kind.value is None or kind.text.endswith("dep")  # pdep=0.2 is a kind with a value
    for before, word in zip(rest, children, strict=False):
        if (word.value is None) != is_gate:
            if word.line > name.line:
                remedy = "end this statement with a `;`"
            elif is_gate:
                remedy = "a gate takes a kind and names only, and an event `key=value` only"
            else:
                remedy = f"write `key=value` with no space in the value of `{before.text}`"
            raise InputError(f"{where}: '{name.text}' has {shown(word.text)} where it doesn't belong; {remedy}")
    if is_gate:
        given = {} if kind.value is None else {"probability": kind.value}
        return Element(name.text, where, kind.text.lower(), tuple(children), given)
    attributes: dict[str, object] = {}
    for word in rest:
        if word.text in attributes:
            raise InputError(f"{file}:{word.line}: event '{name.text}' has `{word.text}` twice; keep one")
        attributes[word.text] = word.value
    return Element(name.text, where, attributes=attributes)
