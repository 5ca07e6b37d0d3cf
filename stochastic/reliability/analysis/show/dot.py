"""The whole gate graph in Graphviz's DOT language. Nodes are numbered, so a user's text is only ever a label."""

import textwrap

from stochastic.core.values.words import printable
from stochastic.reliability.analysis.show.parts import Parts
from stochastic.reliability.model.system import Model

GATE_COLOUR, COMPONENT_COLOUR, TIE_COLOUR = "#dce9f7", "#e4f2e0", "#fbe9d0"


def dot_source(model: Model) -> str:
    parts = Parts(model)
    ids = {name: f"n{number}" for number, name in enumerate([*reversed(parts.gates), *model.laws])}
    lines = [f"label={_quoted(model.name)}; labelloc=t; ordering=out;", 'node [style=filled, fontname="Helvetica"];']
    for name, node in ids.items():
        shape, colour = ("box", GATE_COLOUR) if name in parts.gates else ("ellipse", COMPONENT_COLOUR)
        label = _quoted(parts.title(name), *textwrap.wrap(parts.label(name), 30), parts.caption(name))
        lines.append(f'{node} [label={label}, shape={shape}, fillcolor="{colour}"];')
    for gate in reversed(model.gates):
        for number, signal in enumerate(gate.inputs, 1):
            order = f", label={number}" if gate.order_matters() else ""
            lines.append(f"{ids[gate.name]} -> {ids[signal]} [dir=back{order}];")
    for tie in parts.ties:
        label = _quoted(*textwrap.wrap(tie.text, 30))
        lines.append(f'{tie.mark} [label={label}, shape=hexagon, fillcolor="{TIE_COLOUR}"];')
        lines += [f"{ids[member]} -> {tie.mark} [dir=back, style=dashed];" for member in tie.members]
        if tie.trigger:
            lines.append(f"{tie.mark} -> {ids[tie.trigger]} [dir=back, style=dashed];")
    return "digraph {\n" + "".join(f"  {line}\n" for line in lines) + "}\n"


def _quoted(*lines: str) -> str:
    """Graphviz reads backslashes, quotes and HTML entities in a label, and takes at most 16,384 bytes."""
    texts = (printable(line[:200]).replace("\n", " ") for line in lines[:12] if line)
    escaped = (text.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;") for text in texts)
    return '"' + "\\n".join(escaped) + '"'
