"""The picture of a model's gates: a tree from the top down.

A part that feeds several gates is drawn under each of them with a mark, so no edge crosses another. Under a gate, each
gate that is opened gets a column of its own, and all its other inputs are stacked in one. Gates are opened from the
top, level by level, for as long as the picture stays narrow enough to read. Lengths are in inches.
"""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, field

from matplotlib.axes import Axes
from matplotlib.patches import FancyBboxPatch

from stochastic.core.plots.common import axes, draws, plain
from stochastic.reliability.analysis.show.dot import COMPONENT_COLOUR, GATE_COLOUR
from stochastic.reliability.analysis.show.parts import Parts, Tie
from stochastic.reliability.analysis.show.show import ShowResult

_MOST_COLUMNS = 10
_MOST_LEVELS = 8
_MOST_IN_A_STACK = 7
_MOST_TIES = 8  # in the key
_COLUMN = 1.55  # from one box's centre to its neighbour's
_BOX_WIDTH = 1.3
_LINE = 0.125  # of text
_PADDING = 0.05  # above and below a box's text
_GAP = 0.3  # between a gate and its inputs
_STACK_GAP = 0.08
_LETTERS = 22  # that fit on a line of a box
_FONT_SIZE = 7
_SHARED = "*"

Text = list[tuple[str, dict[str, str]]]  # the lines of a box, each with its font


@dataclass
class _Node:
    name: str
    position: str = ""  # among its gate's inputs, where their order matters
    level: int = 0
    opened: list["_Node"] = field(default_factory=list)
    stacked: list["_Node"] = field(default_factory=list)
    is_open: bool = False
    not_drawn: int = 0  # inputs past the end of the stack

    def columns(self) -> int:
        return sum(node.columns() for node in self.opened) + bool(self.stacked)

    def with_all_below(self) -> Iterator["_Node"]:
        yield self
        for node in (*self.opened, *self.stacked):
            yield from node.with_all_below()


@draws("`show`", "ShowResult")
def plot_gates(result: ShowResult, ax: Axes | None = None, label: str | None = None) -> Axes:
    """Draws a model as a tree from the top down. Of a large one, it draws the top part.

    Args:
        result: What `show` returned.
        ax: The axes to draw on. Default: those of a new figure, sized to fit.
        label: The title. Default: the model's name.

    Returns:
        The axes.

    Examples:
        >>> import stochastic as sc
        >>> sc.plot_gates(sc.show(sc.example("cooling"))).get_title()
        'cooling'
    """
    parts = Parts(result._model)
    drawing = _Drawing(parts, _tree(parts))
    size = max(drawing.width, 4.0), drawing.height + _LINE * len(drawing.notes) + 0.3
    is_own_figure, ax = ax is None, axes(ax, size)
    if is_own_figure:
        ax.figure.set_layout_engine("none")  # type: ignore[union-attr]
        ax.set_position((0, 0, 1, 1))
    box, dpi = ax.get_window_extent(), ax.figure.dpi
    drawing.draw(ax, _FONT_SIZE * min(box.width / dpi / size[0], box.height / dpi / size[1], 1.5))
    margin = (size[0] - drawing.width) / 2
    ax.set(xlim=(-margin, size[0] - margin), ylim=(size[1] - 0.1, -0.1), title=plain(label or result._model.name))
    ax.set_axis_off()
    return ax


def _tree(parts: Parts) -> _Node:
    root = _Node(parts.model.system)
    queue: list[tuple[_Node, _Node | None]] = [(root, None)]
    opened, columns = set(), 1
    for node, parent in queue:
        inputs = parts.inputs(node.name)
        takes_a_column = parent is not None and len(parent.stacked) > 1  # the last of a stack takes the stack's
        if not inputs or node.name in opened or node.level == _MOST_LEVELS or columns + takes_a_column > _MOST_COLUMNS:
            continue
        opened.add(node.name)
        columns += takes_a_column
        if parent:
            parent.stacked.remove(node)
            parent.opened.append(node)
        is_numbered = len(inputs) > 1 and parts.gates[node.name].order_matters()
        node.is_open = True
        node.stacked = [
            _Node(name, f"{i}: " if is_numbered else "", node.level + 1) for i, name in enumerate(inputs, 1)
        ]
        queue += ((child, node) for child in node.stacked if child.name in parts.gates)
    for node in root.with_all_below():
        if len(node.stacked) > _MOST_IN_A_STACK + 1:
            node.stacked, node.not_drawn = node.stacked[:_MOST_IN_A_STACK], len(node.stacked) - _MOST_IN_A_STACK
    return root


class _Drawing:
    """Works out the boxes and lines first, since the figure's size depends on them. y grows downwards."""

    def __init__(self, parts: Parts, root: _Node) -> None:
        self.parts = parts
        nodes = list(root.with_all_below())
        self.opened = {node.name for node in nodes if node.is_open}
        self.boxes: list[tuple[float, float, Text, str]] = []
        self.lines: list[tuple[list[float], list[float]]] = []
        self.width, self.height = _COLUMN * max(root.columns(), 1), 0.0
        self.place(root, 0, 0)
        self.notes = self.key(list(dict.fromkeys(tie for node in nodes for tie in parts.ties_of(node.name))), nodes)

    def key(self, ties: list[Tie], nodes: list[_Node]) -> list[str]:
        notes = [f"[{tie.mark}] {tie.text}" for tie in ties[:_MOST_TIES]]
        if len(ties) > _MOST_TIES:
            notes.append(f"and {len(ties) - _MOST_TIES:,} more")
        if any(self.parts.is_shared(node.name) for node in nodes):
            notes.append(f"{_SHARED} feeds more than one gate, and is the same part wherever it stands")
        if any(node.not_drawn or (self.parts.inputs(node.name) and node.name not in self.opened) for node in nodes):
            notes.append("--top NAME draws a gate that is not opened here, and --dot gives the whole graph")
        return notes

    def place(self, node: _Node, left: float, top: float) -> float:
        """Lays out a node and all below it. Returns the x of its centre."""
        bottom = top + _height(self.text(node))
        rail, below = bottom + _GAP / 2, bottom + _GAP
        xs = []
        for child in node.opened:
            xs.append(self.place(child, left, below))
            self.lines.append(([xs[-1]] * 2, [rail, below]))
            left += _COLUMN * child.columns()
        columns = [*xs, left + _COLUMN / 2] if node.stacked or not xs else xs
        centre = (columns[0] + columns[-1]) / 2
        if node.stacked:
            xs = [*xs, self.stack(node, columns[-1], rail, below)]
        if xs:
            self.lines += [([centre] * 2, [bottom, rail]), ([min(centre, *xs), max(centre, *xs)], [rail] * 2)]
        self.box(centre, top, self.text(node), self.colour(node))
        return centre

    def stack(self, node: _Node, centre: float, rail: float, top: float) -> float:
        """Lays out the inputs that are not opened. Returns the x at which their line leaves the rail."""
        boxes = [(self.text(child), self.colour(child)) for child in node.stacked]
        if node.not_drawn:
            boxes.append(([(f"and {node.not_drawn:,} more", {"style": "italic"})], "white"))
        if len(boxes) == 1:
            self.lines.append(([centre] * 2, [rail, top]))
            self.box(centre, top, *boxes[0])
            return centre
        spine = centre - _BOX_WIDTH / 2 - 0.08
        for text, colour in boxes:
            middle = top + _height(text) / 2
            self.lines.append(([spine, spine, centre - _BOX_WIDTH / 2], [rail, middle, middle]))
            self.box(centre, top, text, colour)
            top += _height(text) + _STACK_GAP
        return spine

    def box(self, centre: float, top: float, text: Text, colour: str) -> None:
        self.boxes.append((centre, top, text, colour))
        self.height = max(self.height, top + _height(text))

    def colour(self, node: _Node) -> str:
        return GATE_COLOUR if node.name in self.parts.gates else COMPONENT_COLOUR

    def text(self, node: _Node) -> Text:
        parts, name = self.parts, node.name
        title = node.position + parts.title(name) + (f" {_SHARED}" if parts.is_shared(name) else "")
        marks = [tie.mark for tie in parts.ties_of(name)]
        count = len(parts.inputs(name))
        closed = (
            "inputs drawn elsewhere" if name in self.opened else f"{count:,} input{'s' if count > 1 else ''} not drawn"
        )
        pieces: Text = [
            (title, {}),
            (parts.label(name), {"style": "italic", "color": "0.25"}),
            (f"[{' '.join(marks[:4])}{' ...' if marks[4:] else ''}]" if marks else "", {"color": "#a04a00"}),
            (parts.caption(name), {"weight": "bold"}),
            (closed if count and not node.is_open else "", {"color": "0.35"}),
        ]
        wrapper = textwrap.TextWrapper(_LETTERS, max_lines=3, placeholder="...")
        return [(line, font) for text, font in pieces for line in wrapper.wrap(text)]

    def draw(self, ax: Axes, size: float) -> None:
        for xs, ys in self.lines:
            ax.plot(xs, ys, color="0.45", linewidth=0.8, zorder=1)
        for centre, top, text, colour in self.boxes:
            corner, style = (centre - _BOX_WIDTH / 2, top), "round,pad=0,rounding_size=0.04"
            box = FancyBboxPatch(corner, _BOX_WIDTH, _height(text), style, fc=colour, ec="0.4", linewidth=0.7)
            ax.add_patch(box)
            for row, (line, font) in enumerate(text):
                y = top + _PADDING + (row + 0.55) * _LINE
                ax.text(centre, y, plain(line), fontdict=font, ha="center", va="center", fontsize=size)
        for row, note in enumerate(self.notes):
            y = self.height + 0.2 + row * _LINE
            ax.text(self.width / 2, y, plain(note, 120), ha="center", va="center", fontsize=size)


def _height(text: Text) -> float:
    return len(text) * _LINE + 2 * _PADDING
