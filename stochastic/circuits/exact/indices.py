"""Tells which elements of its inputs the elements of a node read.

An element goes by its flat index, which counts through the array with the last axis fastest. Only the indices that are
asked about are worked out, so a few elements of a huge array cost little.
"""

import math

import numpy as np

from stochastic.circuits.tracing.graph import Node


def elements_read(node: Node, elements: np.ndarray, given: Node) -> np.ndarray:
    """Gives the element of the input `given` that each of these elements reads. A sum gives a row for each term."""
    if node.name == "sum":
        axis = node.setting[0]
        inner = math.prod(given.shape[axis + 1 :])
        terms = np.arange(given.shape[axis])[:, None]
        return (elements // inner * len(terms) + terms) * inner + elements % inner
    if node.name == "wiring":
        table, strides = node.setting.pattern
        places = _places(elements, node.shape)
        return sum(map(np.multiply, places, strides), table.flat[_flat(elements, places, table.shape)])
    if given.shape == node.shape:
        return elements
    return _flat(elements, _places(elements, node.shape), given.shape)


def terms_of(node: Node) -> int:
    """Tells how many elements of an input one element of the node reads."""
    return int(node.inputs[0].shape[node.setting[0]]) if node.name == "sum" else 1


def parts_read(node: Node, elements: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gives, for each of these elements of a concatenation, the input that it comes from and its element there."""
    axis = node.setting.axis
    inner = math.prod(node.shape[axis + 1 :])
    sizes = np.array([x.shape[axis] for x in node.inputs])
    starts = np.cumsum(sizes) - sizes
    outer, place = np.divmod(elements // inner, node.shape[axis])
    parts = np.asarray(np.searchsorted(starts, place, side="right") - 1)
    return parts, (outer * sizes[parts] + place - starts[parts]) * inner + elements % inner


def _places(elements: np.ndarray, shape: tuple[int, ...]) -> list[np.ndarray]:
    """Turns flat indices into an index along each axis."""
    return [elements // math.prod(shape[axis + 1 :]) % size for axis, size in enumerate(shape)]


def _flat(elements: np.ndarray, places: list[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    """Turns the places of these elements into flat indices of an array that is broadcast to theirs."""
    found = np.zeros_like(elements)
    for place, size in zip(places[len(places) - len(shape) :], shape, strict=True):
        found = found * size + (place if size > 1 else 0)
    return found
