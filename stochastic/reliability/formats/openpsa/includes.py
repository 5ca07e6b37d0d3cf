"""XInclude and Open-PSA's own <include>, of files under the model's folder only."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

from stochastic.core.errors import InputError
from stochastic.core.files.text import file_in_folder, read_text, real_path
from stochastic.core.limits import MAX_BYTES, too_large
from stochastic.core.values.words import shown
from stochastic.reliability.formats.openpsa.elements import Element, parse_xml, xml_word

MAX_CHAIN = 50

_XPOINTER = re.compile(r"xpointer\(((?:/[\w:*-]+)+)\)")


def read_with_includes(texts: Mapping[str, str]) -> Iterator[Element]:
    """The root of each file, with what it includes in place. No file is parsed twice."""
    done: dict[Path, tuple[Element, int]] = {}
    for file, text in texts.items():
        path = real_path(file)
        if path not in done:
            done[path] = _Includer(os.path.dirname(file), done).parse(text, file, (path,))
        yield done[path][0]


@dataclass
class _Includer:
    folder: str
    done: dict[Path, tuple[Element, int]]

    def parse(self, text: str, file: str, chain: tuple[Path, ...]) -> tuple[Element, int]:
        """The root, and the size of the text with every inclusion spread out."""
        root, size = parse_xml(text, file), len(text)
        if not re.search("include", text, re.IGNORECASE):
            return root, size
        waiting = [root]
        while waiting:
            parent = waiting.pop()
            children, parent.children = parent.children[::-1], []
            while children:
                child = children.pop()
                if child.tag != "include":
                    parent.children.append(child)
                    waiting.append(child)
                    continue
                path, name = self.target(child)
                if not os.path.exists(path) and child.children and child.children[0].tag == "fallback":
                    children += child.children[0].children[::-1]
                    continue
                included, more = self.include(child, path, name, chain)
                size += more
                if size > MAX_BYTES:
                    raise too_large(child.where, " once its inclusions are spread out")
                parent.children += _select(child, included)
        return root, size

    def target(self, include: Element) -> tuple[Path, str]:
        written = include.need("file" if "file" in include.attributes else "href", str.strip)
        if include.get("parse", xml_word, "xml") != "xml":
            raise include.error('is supported with parse="xml" only')
        relative = unquote(written) if "href" in include.attributes else written
        try:
            name = file_in_folder(relative, os.path.dirname(include.file), self.folder)
        except InputError as error:
            raise include.error(str(error)) from None
        return real_path(name), name

    def include(self, include: Element, path: Path, name: str, chain: tuple[Path, ...]) -> tuple[Element, int]:
        if path in chain:
            cycle = " -> ".join(step.name for step in (*chain[chain.index(path) :], path))
            raise include.error(f"forms a cycle: {cycle}; remove one inclusion")
        if len(chain) > MAX_CHAIN:
            raise include.error(f"is nested deeper than the limit of {MAX_CHAIN} files")
        if path not in self.done:
            if os.path.exists(path) and not os.path.isfile(path):
                raise include.error(f"names {shown(name)}, which is not a plain file")
            try:
                text = read_text(name)
            except InputError as error:
                raise include.error(f"fails: {error}") from None
            self.done[path] = self.parse(text, name, (*chain, path))
        return self.done[path]


def _select(include: Element, root: Element) -> list[Element]:
    pointer = "".join(include.get("xpointer", str.split, []))
    if not pointer:
        return root.children if root.tag == "opsa-mef" else [root]
    found = _XPOINTER.fullmatch(pointer)
    if not found:
        raise include.error(f"has the xpointer {shown(pointer)}; only plain paths work, such as xpointer(/opsa-mef/*)")
    chosen = [Element("", {}, root.file, 0, [root])]
    for step in found[1].split("/")[1:]:
        chosen = [child for parent in chosen for child in parent.children if xml_word(step) in ("*", child.tag)]
    if not chosen:
        raise include.error(f"has the xpointer {shown(pointer)}, which selects nothing in {root.file}")
    return chosen
