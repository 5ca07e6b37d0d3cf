"""The picture of an architecture's wiring: a box for each operation on whole arrays, with signals going to the right.

A box stands one column to the right of its latest input. A wire that skips columns keeps a slot in each of them, so
it never runs through a box. What a register loads comes back underneath the picture. Lengths are in inches.
"""

from collections import defaultdict
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes

from stochastic.circuits.architecture.architecture import Architecture
from stochastic.circuits.draws.draws import Compared, Single
from stochastic.circuits.draws.fixed import FixedLfsr, Given, Input
from stochastic.circuits.streams.traced_function import TracedFunction
from stochastic.circuits.tracing.graph import Node, nodes_behind
from stochastic.core.engine.options import DEFAULT_LENGTH, Sampling
from stochastic.core.errors import LimitError
from stochastic.core.limits import MAX_DRAWN_OPERATIONS
from stochastic.core.plots.common import axes, draws, plain

_COLUMN = 1.3  # from one box's centre to the next column's
_HALF_BOX = 0.48  # of its width
_HALF_HEIGHT = 0.24
_ROW = 0.66
_RETURN_GAP = 0.08  # between two wires that lead back to registers
_LARGEST_FIGURE = 50  # A larger picture is scaled down, since its pixels would fill the memory.
_FONT_SIZE = 7
_ROOM_FOR_FULL_FONT = 0.7  # On axes with less than this share of the picture's own size, the letters shrink too.
_LONGEST_LINE = 16  # letters in a box

_COLOURS = {"source": "#dcefd9", "constant": "white", "register": "#fde3c0", "delay": "#fde3c0"}
_OPERATION_COLOUR = "#dfe9f5"
# These give the user's word for what has another name inside.
_SOURCES: dict[type, str] = {Single: "encode", Compared: "encode_each", FixedLfsr: "lfsr", Given: "stored stream"}
_GATES = {"series": "and", "parallel": "or"}
_OPERATIONS = {"wiring": "index", "lookup": "table", "less": "less than"}

Slot = tuple[Node, int]  # a node's box or its wire, and the column in which that lies


@draws("`Architecture`", "Architecture")
def plot_wiring(
    architecture: Architecture, ax: Axes | None = None, label: str | None = None, *, length: float | str | None = None
) -> Axes:
    """Draws an architecture's operations on whole arrays, with its registers and the names of its probes and outputs.

    Each box gives its shape, and its range if that is not 0 to 1. The operands enter it in their order, from the top.
    Indexing and reshaping get a box only if their result has a name.

    Args:
        architecture: The circuit. Its faults are not drawn.
        ax: The `Axes` to draw on. Default: those of a new figure, sized to fit.
        label: The title. Default: the architecture's name.
        length: That of the encoder, where the function depends on it. Default: 2^24.

    Returns:
        The `Axes`.

    Examples:
        >>> import stochastic as sc
        >>> square = sc.Architecture(lambda enc: (x := sc.probe(enc.encode(0.5), "x")) & x.delay(1))
        >>> sc.plot_wiring(square, label="square").get_title()
        'square'
    """
    layout = _Layout(architecture._with(None)._traced(Sampling(length=length).length or DEFAULT_LENGTH))
    size = layout.right + _COLUMN, layout.top - layout.bottom + _ROW
    shrink = min(1.0, _LARGEST_FIGURE / max(size))
    ax = axes(ax, (shrink * size[0], shrink * size[1]))
    box, dpi = ax.get_window_extent(), ax.figure.dpi
    room = min(box.width / dpi / size[0], box.height / dpi / size[1])
    layout.draw(ax, _FONT_SIZE * min(1.0, room / _ROOM_FOR_FULL_FONT))
    ax.set(xlim=(-_COLUMN / 2, layout.right + _COLUMN / 2), ylim=(layout.bottom - _RETURN_GAP, layout.top))
    ax.set_title(plain(label or architecture.name))
    ax.set_axis_off()
    return ax


class _Layout:
    """Places the boxes and the wires of a traced function."""

    def __init__(self, function: TracedFunction) -> None:
        self._names: dict[Node, list[str]] = defaultdict(list)
        for name, node in (*function.probes.items(), *zip(function.names, function.nodes, strict=True)):
            self._names[node].append(name)
        self._nodes = [node for node in nodes_behind(self._names) if self._shown(node) is node]
        if len(self._nodes) > MAX_DRAWN_OPERATIONS:
            raise LimitError(
                f"this circuit has {len(self._nodes):,} operations, past a picture's limit of {MAX_DRAWN_OPERATIONS}; "
                "draw one part of it, or work on arrays of streams in place of a Python loop"
            )
        self._inputs = {node: [self._shown(x) for x in node.inputs] for node in self._nodes}
        self._columns = self._choose_columns()
        self._heights = self._choose_heights()
        self._registers = [node for node in self._nodes if node.following]
        self.right = _COLUMN * max(self._columns.values())
        self.top = max(self._heights.values()) + _ROW / 2
        self.bottom = -self.top - _RETURN_GAP * len(self._registers)

    def _shown(self, node: Node) -> Node:
        """Gives the node whose box stands for this one."""
        while node.name == "wiring" and node not in self._names:
            (node,) = node.inputs
        return node

    def _choose_columns(self) -> dict[Node, int]:
        columns: dict[Node, int] = {}
        for node, inputs in self._inputs.items():
            columns[node] = max((columns[x] + 1 for x in inputs), default=0)
        for node in reversed(self._nodes):  # Each box then moves right, until it is next to its first reader.
            readers = [columns[x] for x, inputs in self._inputs.items() if node in inputs]
            columns[node] = min(readers, default=columns[node] + 1) - 1
        return columns

    def _choose_heights(self) -> dict[Slot, float]:
        """Sorts the slots of each column by the mean height of what they feed, from the last column back."""
        feeds: dict[Slot, list[tuple[Slot, float]]] = defaultdict(list)
        for node in self._nodes:
            feeds[node, self._columns[node]] = []
        for node, inputs in self._inputs.items():
            for x, offset in zip(inputs, _ports(len(inputs)), strict=True):
                for slot, following in pairwise(self._path(x, node)):
                    feeds[slot].append((following, offset))
        heights: dict[Slot, float] = {}
        for column in range(max(self._columns.values()), -1, -1):
            slots = [slot for slot in feeds if slot[1] == column]
            slots.sort(key=lambda slot: np.mean([heights[fed] + offset for fed, offset in feeds[slot]] or 0))
            heights |= {slot: _ROW * (row - (len(slots) - 1) / 2) for row, slot in enumerate(slots)}
        return heights

    def _path(self, given: Node, reader: Node) -> list[Slot]:
        last = self._columns[reader]
        return [*((given, column) for column in range(self._columns[given], last)), (reader, last)]

    def _centre(self, node: Node) -> tuple[float, float]:
        return _COLUMN * self._columns[node], self._heights[node, self._columns[node]]

    def draw(self, ax: Axes, font_size: float) -> None:
        for node, inputs in self._inputs.items():
            for given, offset in zip(inputs, _ports(len(inputs)), strict=True):
                slots = self._path(given, node)
                points = [(_COLUMN * x[1] + side, self._heights[x]) for x in slots for side in (-_HALF_BOX, _HALF_BOX)]
                end_x, end_y = points[-2]
                _draw_wire(ax, [*points[1:-2], (end_x, end_y + offset)], "0.4")
            self._draw_box(ax, node, font_size)
        for number, register in enumerate(self._registers):
            from_x, from_y = self._centre(self._shown(register.operands[0]))
            to_x, to_y = self._centre(register)
            down, up, rail = from_x + _COLUMN / 2.2, to_x - _COLUMN / 2.1, self.bottom + _RETURN_GAP * number
            corners = [(down, from_y), (down, rail), (up, rail), (up, to_y)]
            _draw_wire(ax, [(from_x + _HALF_BOX, from_y), *corners, (to_x - _HALF_BOX, to_y)], "C1")

    def _draw_box(self, ax: Axes, node: Node, font_size: float) -> None:
        x, y = self._centre(node)
        colour = _COLOURS.get(node.name, _OPERATION_COLOUR)
        corners_x = x + _HALF_BOX * np.array([-1, 1, 1, -1])
        corners_y = y + _HALF_HEIGHT * np.array([-1, -1, 1, 1])
        ax.fill(corners_x, corners_y, facecolor=colour, edgecolor="0.4", linewidth=0.7, zorder=3)
        lines = [plain(line, _LONGEST_LINE) for line in _description(node)]
        ax.text(x, y, "\n".join(lines), ha="center", va="center", fontsize=font_size, zorder=4)
        if node in self._names:
            names = plain(", ".join(dict.fromkeys(self._names[node])))
            ax.text(x, y + _HALF_HEIGHT, names, ha="center", va="bottom", fontsize=font_size + 1, weight="bold")


def _ports(count: int) -> list[float]:
    """Gives the height at which each operand enters a box, above the box's centre."""
    return np.linspace(_HALF_HEIGHT, -_HALF_HEIGHT, count + 2)[1:-1].tolist()


def _draw_wire(ax: Axes, points: list[tuple[float, float]], colour: str) -> None:
    ax.plot(*zip(*points[:-1], strict=True), color=colour, linewidth=0.8)
    arrow = {"arrowstyle": "-|>", "color": colour, "linewidth": 0.8, "shrinkA": 0, "shrinkB": 0, "mutation_scale": 7}
    ax.annotate("", points[-1], points[-2], arrowprops=arrow)


def _description(node: Node) -> list[str]:
    """Gives the lines in a node's box."""
    setting, span = node.setting, node.span
    title = _OPERATIONS.get(node.name, node.name)
    if node.name == "constant" and not node.shape:
        return [str(setting)]
    if isinstance(setting, Input):
        title = f"input {setting.name}"
    elif node.name == "source":
        title = _SOURCES.get(type(setting), type(setting).__name__.lower())
    elif node.name == "gate":
        title = ("not " if setting.inverted else "") + _GATES.get(setting.type, setting.type)
    elif isinstance(setting, int):
        title += f" {setting}"
    lines = [title]
    if node.shape:
        lines.append(" x ".join(map(str, node.shape)))
    if not span.is_bit:
        lines.append(f"{span.bottom} to {span.top}")
    return lines
