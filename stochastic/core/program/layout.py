"""Turns a table of gates into calls of small routines, in an order that suits the caches.

A routine is compiled code, and a call lists the rows, flip-flops and slots that it works on. Any table can run as
calls of single operations. Where it pays, the gates behind each output element become one routine, whose values stay in
registers; the elements of an array mostly share a few such routines.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stochastic.core.program.circuits import TWO_INPUT_FORMS, Code, GateTable, value_operands
from stochastic.core.program.ops import FORMS

# A routine is a sequence of a table's operations, and of these two, which read and write a slot. Those that name a
# row, a flip-flop, a slot or a shift take it from the call's next argument.
FETCH, PUT = -1, -2
# RECALL and KEEP of a flip-flop that only its own routine reads. It changes in place, and so takes half the cache.
RECALL_OWN, KEEP_OWN = -3, -4
TAKE_ARGUMENTS = (FETCH, PUT, RECALL_OWN, KEEP_OWN, Code.LOAD, Code.STORE, Code.RECALL, Code.KEEP, Code.SHIFT)
Routine = tuple[tuple[int, int, int, int], ...]

# Measured with benchmarks/architectures.py, by halving and doubling each.
_CHUNK = 128  # calls that share scratch slots; their values then stay in the first-level cache
_MOST_COMPILED = 3000  # operations in all of a table's routines; so many take a second to compile
_WRITES, _READS = (Code.STORE, Code.KEEP), (Code.LOAD, Code.RECALL, Code.ZERO)


class Layout(NamedTuple):
    routines: tuple[Routine, ...]
    calls: np.ndarray  # uint32: each a routine's number and its arguments, and at last the number of routines
    slots: int


def _single(code: int, inverted: int = 0) -> Routine:
    count = int(value_operands(np.array([code])).sum())
    fetches = ((FETCH, 0, 0, 0),) * count
    if code in _WRITES:
        return *fetches, (code, 0, 0, inverted)
    return *fetches, (code, 0, int(count > 1), 2 * (count > 2)), (PUT, count, 0, 0)


_CODES = Code.GATE + len(FORMS)
_SINGLES = (*map(_single, range(_CODES)), *(_single(code, 1) for code in _WRITES))


def in_single_operations(table: GateTable) -> Layout:
    ops, is_write = table.ops, np.isin(table.ops[:, 0], _WRITES)
    codes, is_value = ops[:, 0], value_operands(ops[:, 0])
    chunk, slot = _slots(table, np.arange(len(ops), dtype=np.int32), np.ones(len(ops), bool))
    calls = np.column_stack(
        [np.where(is_write & (ops[:, 3] > 0), _CODES + (codes == Code.KEEP), codes), ops[:, 1:], slot]
    )
    calls[:, 1:4][is_value] = slot[ops[:, 1:][is_value]]
    last = np.array([1, 2, 1, 2, 0, 3, *[2] * TWO_INPUT_FORMS, 3]).take(codes, mode="clip")  # of a, b and c
    is_used, order = np.column_stack([np.arange(4) <= last[:, None], ~is_write]), np.argsort(chunk, kind="stable")
    return Layout(
        _SINGLES, np.append(calls[order][is_used[order]], len(_SINGLES)).astype(np.uint32), int(slot.max()) + 1
    )


def in_routines(table: GateTable) -> Layout | None:
    """None if the routines would be too many or too long."""
    ops, codes, root = table.ops, table.ops[:, 0], _roots(table)
    is_member = ~np.isin(codes, _READS)
    is_root = is_member & (root == np.arange(len(ops)))
    if np.unique(np.bincount(root[is_member])).sum() > _MOST_COMPILED:
        return None
    chunk, slot = _slots(table, root, is_root)
    items, arguments, owners = _items(table, root, is_member, is_root, slot)
    recalls, keeps = (np.flatnonzero(items[:, 0] == code) for code in (Code.RECALL, Code.KEEP))
    keeper = np.empty(len(keeps), np.int64)
    keeper[arguments[keeps]] = owners[keeps]
    read_by_others = arguments[recalls][keeper[arguments[recalls]] != owners[recalls]]
    for chosen, code in ((recalls, RECALL_OWN), (keeps, KEEP_OWN)):
        items[chosen[~np.isin(arguments[chosen], read_by_others)], 0] = code
    roots, firsts, sizes = np.unique(owners, return_index=True, return_counts=True)
    routines: list[Routine] = []
    number = np.empty(len(roots), np.int64)
    for size in np.unique(sizes).tolist():
        alike = items[firsts[sizes == size, None] + np.arange(size)]
        _, examples, which = np.unique(alike.reshape(len(alike), -1).view(f"V{alike[0].nbytes}"), True, True)
        if sum(map(len, routines)) + len(examples) * size > _MOST_COMPILED:
            return None
        number[sizes == size] = len(routines) + which.ravel()
        routines += [tuple(map(tuple, routine)) for routine in alike[examples].tolist()]
    rank = np.empty(len(ops), np.int64)
    rank[roots[np.lexsort([number, np.searchsorted(table.ends, roots, "right"), chunk[roots]])]] = np.arange(len(roots))
    takes = np.isin(items[:, 0], TAKE_ARGUMENTS)
    order = np.argsort(np.concatenate([rank[roots], rank[owners[takes]]]), kind="stable")
    calls = np.append(np.concatenate([number, arguments[takes]])[order], len(routines))
    return Layout(tuple(routines), calls.astype(np.uint32), int(slot.max()) + 1)


def _edges(ops: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each reading of a value: the reader, its column, and the value."""
    readers, columns = np.nonzero(value_operands(ops[:, 0]))
    return readers, columns, ops[readers, 1 + columns]


def _roots(table: GateTable) -> np.ndarray:
    """For each operation, the last one of its routine. A value that several routines read ends one of its own."""
    count, (readers, _, operands) = len(table.ops), _edges(table.ops)
    root, least, most = np.arange(count), np.full(count, count), np.full(count, -1)
    writes = np.arange(table.ends[-2], count)[::-1]
    _, last, which = np.unique(table.urgency[writes], return_index=True, return_inverse=True)
    root[writes] = writes[last][which]
    for start, stop in reversed(list(pairwise([0, *table.ends.tolist()]))):
        root[start:stop] = np.where(least[start:stop] == most[start:stop], most[start:stop], root[start:stop])
        edges = slice(*np.searchsorted(readers, [start, stop]))
        np.minimum.at(least, operands[edges], root[readers[edges]])
        np.maximum.at(most, operands[edges], root[readers[edges]])
    return root


def _slots(table: GateTable, root: np.ndarray, is_root: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The chunk of each call, and its value's slot. One that is read only in its own chunk takes a scratch slot."""
    count, (readers, _, operands) = len(table.ops), _edges(table.ops)
    _, group = np.unique(table.urgency, return_inverse=True)
    sizes = np.bincount(group, is_root).astype(np.int32)
    chunk = ((np.cumsum(sizes) - sizes) // _CHUNK)[group]
    has_slot, is_shared = is_root & ~np.isin(table.ops[:, 0], _WRITES), np.zeros(count, bool)
    is_shared[operands[chunk[operands] != chunk[root[readers]]]] = True
    is_local = has_slot & ~is_shared
    # A result takes the slot of an operand that nothing else reads.
    owner, is_spent = np.arange(count), is_local & (np.bincount(operands, minlength=count) == 1)
    takes = is_spent[operands] & is_local[readers]
    owner[readers[takes]] = operands[takes]
    while not np.array_equal(owner, earlier := owner[owner]):
        owner = earlier
    shared, local = np.flatnonzero(has_slot & is_shared), np.flatnonzero(is_local & (owner == np.arange(count)))
    local, slot = local[np.argsort(chunk[local], kind="stable")], np.zeros(count, np.int32)
    slot[shared[np.argsort(chunk[shared], kind="stable")]] = np.arange(len(shared))
    slot[local] = len(shared) + np.arange(len(local)) - np.searchsorted(chunk[local], chunk[local])
    return chunk, slot[owner]


def _items(
    table: GateTable, root: np.ndarray, is_member: np.ndarray, is_root: np.ndarray, slot: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """All calls' operations end to end, with their arguments and roots. Operands count from their routine's start."""
    ops, (readers, columns, operands) = table.ops, _edges(table.ops)
    members, puts = np.flatnonzero(is_member), np.flatnonzero(is_root & ~np.isin(ops[:, 0], _WRITES))
    is_outside = ~is_member[operands] | (root[operands] != root[readers])
    outside = np.flatnonzero(is_outside)
    _, first, which = np.unique(root[readers[outside]] * len(ops) + operands[outside], True, True)
    reads, read = outside[first], operands[outside[first]]

    # A routine reads each value from outside just before its first use, and ends by putting its own away.
    places = np.concatenate([5 * readers[reads] + columns[reads], 5 * members + 3, 5 * puts + 4])
    owners = root[places // 5]
    order = np.argsort(owners * (5 * len(ops)) + places)
    position = np.empty(len(order), np.int32)
    position[order] = np.arange(len(order)) - np.searchsorted(owners[order], owners[order])
    item_of = len(reads) + np.cumsum(is_member) - 1

    items, own = np.zeros((len(order), 4), np.int32), ops[members]
    items[:, 0] = np.concatenate([np.where(is_member[read], FETCH, ops[read, 0]), own[:, 0], np.full(len(puts), PUT)])
    items[item_of[members], 3] = own[:, 3] * np.isin(own[:, 0], _WRITES)
    source = item_of[operands]
    source[outside] = which
    items[item_of[readers], 1 + columns] = position[source]
    items[len(order) - len(puts) :, 1] = position[item_of[puts]]
    arguments = [
        np.where(is_member[read], slot[read], ops[read, 1]),
        np.where(own[:, 0] == Code.SHIFT, own[:, 3], own[:, 2]),
        slot[puts],
    ]
    return items[order], np.concatenate(arguments)[order], owners[order]
