"""Merges states that differ only in which of several interchangeable parts did what.

With two like trains, "the first has failed" and "the second has failed" have the same future. Such parts are found in
three steps:

- The net becomes a graph with labelled edges, in which vertices that look alike have one colour.
- For two inputs of one gate that have one colour, a swap is grown outwards from them. It is kept only if it maps every
  edge onto an edge.
- The vertices that move together are a *block*, and the blocks that can swap with one another are a *family*.

Sorting the rows of a family's blocks within each state then makes equivalent states equal. A missed swap or an
imperfect sort only leaves the chain larger, and changes no probability.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import replace

import numpy as np

from stochastic.core.progress import check_time
from stochastic.reliability.markov.nets.net import Event, Net, Priority, Spare, Threshold
from stochastic.reliability.markov.nets.races import claims_race

Block = tuple[int, ...]  # These are the vertices of one interchangeable part.


class Symmetries:
    def __init__(self, net: Net, dependents_race: bool) -> None:
        graph = _Graph(net, dependents_race)
        # A block's key is a weighted sum of its rows. The high part of a weight is the same for all vertices of a
        # colour, so sorting one family doesn't disturb the order of another, except where those parts tie.
        rng = np.random.default_rng(0)
        by_colour = rng.integers(1, 2**20, (len(graph.colours), 5)) * 2**22
        self.families = []
        # Families within larger blocks go first.
        for blocks in sorted(graph.families(), key=lambda blocks: len(blocks[0])):
            rows = np.array([[row for vertex in block for row in graph.rows[vertex]] for block in blocks])
            high = np.concatenate([by_colour[graph.colours[vertex], : len(graph.rows[vertex])] for vertex in blocks[0]])
            weights = (high + rng.integers(1, 2**16, len(high))).astype(float)
            self.families.append((rows, weights, list(_sorting_network(len(blocks)))))

    def sort(self, states: np.ndarray) -> None:
        """Sorts the blocks of each family by their keys, in place and in all states at once."""
        for rows, weights, network in self.families:
            blocks = states[rows]
            keys = np.einsum("r,brs->bs", weights, blocks)
            for low, high in network:
                disordered = keys[low] > keys[high]
                if disordered.any():
                    keys[low], keys[high] = np.minimum(keys[low], keys[high]), np.maximum(keys[low], keys[high])
                    change = (blocks[low] ^ blocks[high]) * disordered[:, None].view(np.uint8)
                    blocks[low] ^= change
                    blocks[high] ^= change
            states[rows] = blocks


def _sorting_network(size: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yields rounds of pairs to put in order. This is Batcher's merge exchange, Knuth's algorithm 5.2.2M."""
    places = np.arange(size)
    bits = [2**power for power in reversed(range((size - 1).bit_length()))]
    for bit in bits:
        rounds = [(bit, 0), *((higher - bit, bit) for higher in bits if higher > bit)]
        for distance, side in rounds:
            low = places[(places & bit == side) & (places + distance < size)]
            yield low, low + distance


class _Graph:
    """A net as a coloured graph. `rows` has the rows of a state that belong to each vertex.

    The first vertices are the net's nodes. Each dependency, each exclusion and each place of a unit in a standby gate
    has a vertex too.
    """

    def __init__(self, net: Net, dependents_race: bool) -> None:
        self.net = net
        self.edges: list[list[tuple[Hashable, int]]] = []
        self.rows: list[list[int]] = []
        self._looks: list[Hashable] = []
        order_of_claims_matters = claims_race(net)
        for i, node in enumerate(net.nodes):
            is_unique = i in net.outputs or i in net.may_be_held or (order_of_claims_matters and i in net.spares)
            self._vertex(i if is_unique else _look(node), [i, *net.layout.own_rows(i)])
        for i, node in enumerate(net.nodes):
            if isinstance(node, Threshold | Priority):
                labels = node.weights if isinstance(node, Threshold) else range(len(node.inputs))
                for source, label in zip(node.inputs, labels, strict=True):
                    self._edge(i, source, ("input", label))
        for i, units in net.wakers.items():
            for unit in units:
                self._edge(i, unit, "waker")
        for i, event in net.events.items():
            for member in event.strikes:
                self._edge(i, member, "strike")
        self._add_orders(dependents_race)
        self._add_units()
        self.colours = self._refined()

    def _vertex(self, look: Hashable, rows: list[int]) -> int:
        self._looks.append(look)
        self.rows.append(rows)
        self.edges.append([])
        return len(self.edges) - 1

    def _edge(self, source: int, target: int, label: Hashable) -> None:
        self.edges[source].append(((label, "out"), target))
        self.edges[target].append(((label, "in"), source))

    def _add_orders(self, dependents_race: bool) -> None:
        """Adds the dependencies and the restrictions. Where dependents race, their order is part of the labels."""
        for number, trigger in enumerate(self.net.triggers):
            vertex = self._vertex(("dependency", trigger.probability, number if dependents_race else None), [])
            self._edge(vertex, trigger.node, "trigger")
            for place, member in enumerate(trigger.members):
                self._edge(vertex, member, ("member", place if dependents_race else None))
        for earlier, later in self.net.sequences:
            self._edge(earlier, later, "sequence")
        for members in self.net.exclusions:
            vertex = self._vertex("exclusion", [])
            for member in members:
                self._edge(vertex, member, "excluded")

    def _add_units(self) -> None:
        """Adds the units of the standby gates. Their order is a rank, which neighbouring twins share."""
        signatures = {unit: self._twin_signature(unit) for unit in self.net.users}
        for i, spare in self.net.spares.items():
            rank = 0
            for previous, unit in zip((None, *spare.inputs), spare.inputs, strict=False):
                if previous is None or signatures[unit] != signatures[previous]:
                    rank += 1
                place = self._vertex("place", [self.net.layout.uses[i, unit]])
                self._edge(i, place, ("rank", rank))
                self._edge(place, unit, "unit")

    def _twin_signature(self, unit: int) -> Hashable:
        """Gives a value that is equal for *twins*, which are units that a gate may as well claim in either order.

        Twins are events with the same law and the same links, and none of them can go through phases while it waits.
        """
        node = self.net.nodes[unit]
        if not isinstance(node, Event) or (node.phases > 1 and (node.dormancy or node.wakers != (unit,))):
            return unit
        links = Counter((label, None if other == unit else other) for label, other in self.edges[unit])
        return self._looks[unit], frozenset(links.items()), tuple(self.net.users[unit])

    def _refined(self) -> list[int]:
        """Colours the vertices by their looks, and splits each colour until its vertices have like neighbours."""
        colours = _numbered(self._looks)
        while True:
            check_time()
            around = [
                frozenset(Counter((label, colours[other]) for label, other in edges).items()) for edges in self.edges
            ]
            finer = _numbered(list(zip(colours, around, strict=True)))
            if finer == colours:
                return colours
            colours = finer

    def families(self) -> list[list[Block]]:
        """Finds the families of blocks, by trying to swap the inputs of each gate that have one colour."""
        found: dict[frozenset[frozenset[int]], list[Block]] = {}
        for node in self.net.nodes:
            alike = defaultdict(list)
            for source in dict.fromkeys(node.inputs):
                alike[self.colours[source]].append(source)
            for siblings in alike.values():
                for blocks in self._families_among(siblings):
                    found.setdefault(frozenset(map(frozenset, blocks)), blocks)
        return list(found.values())

    def _families_among(self, siblings: list[int]) -> Iterator[list[Block]]:
        """Tries to swap the first sibling with each of the others, and begins again with those that didn't fit."""
        while len(siblings) > 1:
            first, *others = siblings
            blocks: list[Block] = []
            covered: set[int] = set()
            siblings = []
            for other in others:
                swap = self._swap(first, other)
                if swap and not blocks:
                    blocks.append(tuple(swap))
                if swap and swap.keys() == set(blocks[0]) and covered.isdisjoint(swap.values()):
                    blocks.append(tuple(swap[vertex] for vertex in blocks[0]))
                    covered.update(swap.values())
                else:
                    siblings.append(other)
            if blocks:
                yield blocks

    def _swap(self, first: int, second: int) -> dict[int, int] | None:
        """Gives the vertices that must move with `first`, each with its partner, or None if the swap is no symmetry."""
        check_time()
        pairs, image = [(first, second)], {first: second, second: first}
        for here, there in pairs:  # The list grows as neighbours are paired.
            ours, theirs = self._unpaired(here, there, image), self._unpaired(there, here, image)
            for kind, vertices in ours.items():
                for vertex, partner in zip(vertices, theirs[kind], strict=False):
                    if vertex not in image and partner not in image and vertex != partner:
                        pairs.append((vertex, partner))
                        image |= {vertex: partner, partner: vertex}
        for vertex, partner in image.items():
            swapped = Counter((label, image.get(other, other)) for label, other in self.edges[vertex])
            if swapped != Counter(self.edges[partner]):
                return None
        return dict(pairs)

    def _unpaired(self, vertex: int, partner: int, image: dict[int, int]) -> dict[tuple, list[int]]:
        """Groups by label and colour the vertex's neighbours that have no partner yet, and that `partner` lacks."""
        shared, found = set(self.edges[partner]), defaultdict(list)
        for label, other in self.edges[vertex]:
            if other not in image and (label, other) not in shared:
                found[label, self.colours[other]].append(other)
        return found


def _look(node: Event | Threshold | Priority | Spare) -> Hashable:
    """Gives a node without its links. Its start is left out too, since that doesn't affect later moves."""
    if isinstance(node, Event):
        return replace(node, wakers=(), strikes=(), start=(0.0, 1.0), dormancy=node.dormancy if node.wakers else 1.0)
    if isinstance(node, Threshold):
        return replace(node, inputs=(), weights=())
    return replace(node, inputs=(), wakers=()) if isinstance(node, Spare) else replace(node, inputs=())


def _numbered(values: list[Hashable]) -> list[int]:
    numbers: dict[Hashable, int] = {}
    return [numbers.setdefault(value, len(numbers)) for value in values]
