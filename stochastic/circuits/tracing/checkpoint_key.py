"""The key by which a checkpoint recognises an architecture.

The key is a hash of the traced graph: each node's operation, operands, shape and setting. It leaves out the length, so
that a run can be resumed and made longer. Checkpoints of earlier releases hold such keys, so the bytes that are hashed
must never change, and `tests/released/` pins them. That is why no name from our code goes into the hash. An operation
goes by the frozen `key_name` of its record, and each kind of setting is spelled out below, field by field.
"""

import copy
import hashlib
from collections.abc import Sequence

import numpy as np

from stochastic.circuits.operations.choices import Table
from stochastic.circuits.operations.lowering import ModelGate
from stochastic.circuits.operations.structure import Delay, Joining, Source
from stochastic.circuits.tracing.graph import Node, Wiring, nodes_behind

_KEY_DIGITS = 16
_STORED_INTEGER = "<i8"


def checkpoint_key(outputs: Sequence[Node], during: Sequence[range], length: int) -> str:
    """Gives the key of a circuit with these outputs, each of which is read during a part of the `length` positions."""
    digest = hashlib.sha256()
    nodes = nodes_behind(outputs)
    numbers = {node: number for number, node in enumerate(nodes)}
    for node in nodes:
        operands = [numbers[x] for x in node.operands]
        digest.update(_text((node.operation.key_name, operands, node.shape)))
        digest.update(_setting_bytes(node))
        # A delay that outlasts the run stores nothing, so a longer run can't go on from this one.
        if isinstance(node.operation, Delay) and node.setting >= length:
            digest.update(b"left out")
    parts = [(part.start, None if part.stop == length else part.stop) for part in during]
    digest.update(_text(([numbers[node] for node in outputs], parts)))
    return digest.hexdigest()[:_KEY_DIGITS]


def _setting_bytes(node: Node) -> bytes:
    setting = node.setting
    if isinstance(node.operation, Source):
        draw = copy.copy(setting)
        draw.length = 0
        return draw.meaning()
    if isinstance(setting, Wiring):
        table, strides = setting.pattern
        return _text((table.shape, strides)) + table.astype(_STORED_INTEGER).tobytes()
    if isinstance(setting, np.ndarray):
        return setting.astype(_STORED_INTEGER).tobytes()
    if isinstance(setting, Table):
        return setting.data
    if isinstance(setting, Joining):
        return _text((setting.axis, setting.shapes, setting.is_stack))
    if isinstance(setting, ModelGate):  # Its type and its fields have the names that model files give them.
        return _text((setting.type, setting.inverted, setting.fields))
    return _text(setting)


def _text(value: object) -> bytes:
    """Gives the bytes of a plain value. The `repr` of any other value could hold the name of one of our classes."""
    assert _is_plain(value), f"a checkpoint's key has no frozen form for {value!r}"
    return repr(value).encode()


def _is_plain(value: object) -> bool:
    if type(value) is tuple or type(value) is list:
        return all(map(_is_plain, value))
    return value is None or type(value) in (bool, int, float, str) or isinstance(value, np.generic)
