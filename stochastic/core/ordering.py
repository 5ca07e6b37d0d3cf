"""Order and reach in a graph of names. Nothing here recurses, so chains may have any depth."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import chain
from typing import TypeVar

from stochastic.core.errors import InputError
from stochastic.core.progress import check_time

T = TypeVar("T")
Feeds = Mapping[str, Sequence[str]]  # the inputs of each inner node; any other name is a leaf


def in_order(feeds: Feeds, where: Callable[[str], str], what: str = "gates") -> list[str]:
    """The inner nodes, each after those that feed it. A cycle is an error that spells it out."""
    order: list[str] = []
    finished: dict[str, bool] = {}  # False while a node is on the path
    for root in feeds:
        if root in finished:
            continue
        finished[root] = False
        # Depth first: `waiting` has, for each node on the path, its inputs that have not been looked at.
        path, waiting = [root], [iter(feeds[root])]
        while path:
            for name in waiting[-1]:
                if name not in feeds or finished.get(name):
                    continue
                if name in finished:
                    cycle = _spell_cycle([*path[path.index(name) :], name])
                    raise InputError(f"{where(name)}: {what} form a cycle: {cycle}; remove one of these links")
                finished[name] = False
                path.append(name)
                waiting.append(iter(feeds[name]))
                break
            else:
                waiting.pop()
                finished[path[-1]] = True
                order.append(path.pop())
    return order


def _spell_cycle(names: list[str]) -> str:
    if len(names) > 40:
        names = [*names[:20], f"({len(names) - 30:,} more)", *names[-10:]]
    return " -> ".join(names)


def roots(feeds: Feeds) -> list[str]:
    """The inner nodes that feed no other."""
    used = set(chain.from_iterable(feeds.values()))
    return [name for name in feeds if name not in used]


def reach(feeds: Mapping[T, Sequence[T]], start: Iterable[T]) -> set[T]:
    """The start and everything that feeds it, however indirectly."""
    check_time()
    seen = set(start)
    waiting = list(seen)
    while waiting:
        for name in feeds.get(waiting.pop(), ()):
            if name not in seen:
                seen.add(name)
                waiting.append(name)
    return seen


def groups(feeds: Feeds, both_ways: bool = False) -> dict[str, int]:
    """A number for each name, equal for names that are linked. With `both_ways`, each must feed the other."""
    if not feeds:
        return {}
    from scipy.sparse import coo_array, csgraph

    names = dict.fromkeys(chain(feeds, *feeds.values()))
    places = {name: place for place, name in enumerate(names)}
    ends = [places[name] for name, inputs in feeds.items() for _ in inputs]
    starts = [places[name] for name in chain.from_iterable(feeds.values())]
    links = coo_array(([True] * len(ends), (starts, ends)), shape=(len(names), len(names)))
    numbers = csgraph.connected_components(links, connection="strong" if both_ways else "weak")[1]
    return dict(zip(names, numbers.tolist(), strict=True))
