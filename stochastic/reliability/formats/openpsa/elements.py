"""XML as a tree of elements that know their file and line. Entities and DTDs have no effect."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NoReturn, TypeVar
from xml.parsers import expat

from stochastic.core.errors import InputError, did_you_mean
from stochastic.core.limits import MAX_COMPONENTS, MAX_GATES, MAX_NESTING, too_deep, too_many
from stochastic.core.values.words import keyword, shown

T = TypeVar("T")

_DECLARATION = re.compile(r"\s*<\?xml\s[^>]*>", re.IGNORECASE)
# In a standalone document an undefined entity is an error; otherwise expat drops it from attributes.
_STANDALONE = '<?xml version="1.0" standalone="yes"?>'
_ANNOTATIONS = ("label", "attributes")
_LIMITS = {"<define-gate ": ("gates", MAX_GATES), "<define-basic-event ": ("components", MAX_COMPONENTS)}
_COMMENT = re.compile(r"<!--.*?(?:-->|$)", re.DOTALL)
_DEEPEST = 2 * MAX_NESTING + 10  # containers around an entry, and formulas inside it


@dataclass(slots=True, eq=False)
class Element:
    tag: str  # in lower case, without a namespace prefix; so are the attributes' names
    attributes: dict[str, str]
    file: str
    line: int
    children: list["Element"]
    label: str = ""  # the text of its <label>

    @property
    def where(self) -> str:
        return f"{self.file}:{self.line}"

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.where}: <{self.tag}> {problem}")

    def need(self, attribute: str, convert: Callable[[Any], T]) -> T:
        if attribute not in self.attributes:
            raise self.error(f'needs the attribute {attribute}="..."')
        try:
            return convert(self.attributes[attribute])
        except InputError as error:
            raise InputError(f"{self.where}: `{attribute}` of <{self.tag}> {error}") from None

    def get(self, attribute: str, convert: Callable[[Any], T], default: T) -> T:
        return self.need(attribute, convert) if attribute in self.attributes else default

    def only_child(self, what: str) -> "Element":
        if len(self.children) != 1:
            raise self.error(f"must hold one {what}, not {len(self.children)}")
        return self.children[0]

    def out_of_place(self, what: str, valid: Any) -> InputError:
        return self.error(f"is not {what} that is supported here{did_you_mean(self.tag, valid)}")


@lru_cache(maxsize=1024)
def xml_word(written: str) -> str:
    """A tag, an attribute's name or a keyword, as the reader spells it."""
    return keyword(written.rpartition(":")[2]).replace("_", "-")


def parse_xml(text: str, file: str) -> Element:
    """The root element. A label becomes its parent's `label`, and attribute lists are left out."""
    for tag, (what, limit) in _LIMITS.items():  # far quicker than parsing, which counts again
        if text.count(tag) > limit and _COMMENT.sub("", text).count(tag) > limit:
            raise too_many(file, what, limit)
    declaration = _DECLARATION.match(text)
    if declaration:
        text = "\n" * declaration[0].count("\n") + text[declaration.end() :]
    builder = _Builder(file)
    try:
        builder.parser.Parse(_STANDALONE + text.replace("\xa0", " "), True)
    except expat.ExpatError as error:
        problem = expat.ErrorString(error.code)
        remedy = "check its tags and quotes, and write & as &amp; and < as &lt;"
        if "entity" in problem and "undefined" in problem:
            remedy = "XML entities are refused, so write the character itself"
        elif len(builder.open) > 1 and problem in ("mismatched tag", "no element found"):
            remedy = f"close the <{builder.open[-1].tag}> of line {builder.open[-1].line}, spelled as it is there"
        raise InputError(f"{file}:{error.lineno}: not valid XML: {problem}; {remedy}") from None
    except UnicodeError:
        raise InputError(f"{file}:1: not valid Unicode text; save the file as UTF-8") from None
    finally:
        del builder.parser  # its handlers point back at the builder
    return builder.open[0].children[0]


class _Builder:
    def __init__(self, file: str) -> None:
        self.file = file
        self.open = [Element("", {}, file, 0, [])]
        self.skipping = 0  # the depth inside an annotation
        self.label: list[str] | None = None  # the pieces of text so far, inside a label
        self.parser = expat.ParserCreate()
        self.parser.StartElementHandler = self.start
        self.parser.EndElementHandler = self.end
        self.parser.CharacterDataHandler = self.text
        self.parser.EntityDeclHandler = self.parser.SkippedEntityHandler = self.refuse_entity
        self.parser.AttlistDeclHandler = self.refuse_defaults

    def where(self) -> str:
        return f"{self.file}:{self.parser.CurrentLineNumber}"

    def start(self, written: str, attributes: dict[str, str]) -> None:
        tag = xml_word(written)
        if len(self.open) + self.skipping > _DEEPEST:
            raise too_deep(self.where())
        if self.skipping or (tag in _ANNOTATIONS and len(self.open) > 1):
            if not self.skipping and tag == "label":
                self.label = []
            self.skipping += 1
            return
        for attribute in attributes:
            if not (attribute.isalpha() and attribute.islower()):
                attributes = self.respelled(attributes)
                break
        element = Element(tag, attributes, self.file, self.parser.CurrentLineNumber, [])
        self.open[-1].children.append(element)
        self.open.append(element)

    def respelled(self, attributes: dict[str, str]) -> dict[str, str]:
        own = [key for key in attributes if ":" not in key]  # the rest belong to other vocabularies
        respelled = {xml_word(key): attributes[key] for key in own}
        if len(respelled) < len(own):
            raise InputError(f"{self.where()}: duplicate attribute among {', '.join(own[:8])}; keep one")
        return respelled

    def end(self, _written: str) -> None:
        if self.skipping:
            self.skipping -= 1
            if not self.skipping and self.label is not None:
                self.open[-1].label, self.label = " ".join("".join(self.label).split()), None
        else:
            self.open.pop()

    def text(self, text: str) -> None:
        if self.label is not None:
            self.label.append(text)
        elif not self.skipping and not text.isspace():
            raise InputError(
                f"{self.where()}: <{self.open[-1].tag}> holds the text {shown(text.strip())}; in Open-PSA a "
                'value is an attribute, as in <float value="0.1"/>, and prose goes in a <label>'
            )

    def refuse_entity(self, name: str, *_: object) -> NoReturn:
        raise InputError(
            f"{self.where()}: XML entities are refused, and the file has the entity {shown(name)}; "
            "write its text out, or use xi:include"
        )

    def refuse_defaults(self, *_: object) -> NoReturn:
        raise InputError(f"{self.where()}: ATTLIST declarations are refused; remove the DOCTYPE")
