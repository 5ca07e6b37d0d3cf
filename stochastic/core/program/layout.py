"""Turns a table of gates into calls of a few small routines, which a back end compiles.

A `GateTable` goes in, with one operation for each gate of each element. A `Layout` comes out. Its routines are short
lists of operations, and each of its calls names a routine and the rows, flip-flops and slots that it works on.
A slot holds a value on its way from one call to a later one.

The reason is the size of the code. A decoder has 20,000 gates, but its elements are alike, so a handful of routines
serve them all, and the values inside a routine stay in registers. Where the elements are not alike,
`in_single_operations` makes a call of every operation. The calls come in an order that suits a processor's caches.
For a GPU, the same calls are sorted into stages instead, within which they can all run at once.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stochastic.core.program.circuits import TWO_INPUT_FORMS, Code, GateTable, value_operands
from stochastic.core.program.ops import FORMS

# A routine is a sequence of items (code, a, b, c). An item is a table's operation, or one of the four below. Its
# operands are the numbers of earlier items, and the c of a STORE or a KEEP is 1 if it writes the inverse.
Routine = tuple[tuple[int, int, int, int], ...]
FETCH = -1  # reads a slot
PUT = -2  # writes item a to a slot
# These are RECALL and KEEP of a flip-flop that no other call reads. It can change in place, which halves its memory.
RECALL_OWN = -3
KEEP_OWN = -4
# Each of these items takes its row, flip-flop, slot or shift from the call's next argument.
TAKE_ARGUMENTS = (FETCH, PUT, RECALL_OWN, KEEP_OWN, Code.LOAD, Code.STORE, Code.RECALL, Code.KEEP, Code.SHIFT)

CODE, A, B, C = range(4)  # the columns of an operation, and of an item
_OPERANDS = slice(A, C + 1)
_WRITES = (Code.STORE, Code.KEEP)
_READS = (Code.LOAD, Code.RECALL, Code.ZERO)

# Both sizes were measured with benchmarks/architectures.py, by halving and doubling each.
_CHUNK = 128  # so many calls in a row share scratch slots, whose values then stay in the first-level cache
_MOST_COMPILED = 3000  # items in all of a table's routines; so many take a second to compile
_FEW_CALLS = 16  # A call is odd if fewer calls than this have its size.
_FEW_ODD_OPERATIONS = 128  # Odd calls with more than this together are taken apart, unless they are most of the table.


class Layout(NamedTuple):
    """Routines, and the calls of them that do a table's work."""

    routines: tuple[Routine, ...]
    calls: np.ndarray  # uint32: each call is a routine's number and its arguments; the number of routines ends them
    slots: int


class Stages(NamedTuple):
    """Routines, and their calls in stages. A call fetches only what earlier stages have put, and no slot is reused."""

    routines: tuple[Routine, ...]
    routine_of_call: np.ndarray  # within a stage, the calls of one routine follow one another
    first_arguments: np.ndarray  # where each call's arguments start
    arguments: np.ndarray
    ends: np.ndarray  # where each stage's calls end
    slots: int
    keeps_in_place: bool  # whether other calls read a flip-flop only in the stages before the one that keeps it


class _Edges(NamedTuple):
    """Every reading of a value in a table, in the order of the readers."""

    readers: np.ndarray
    columns: np.ndarray  # which of the reader's operands it is, from 0 to 2
    operands: np.ndarray


class _Items(NamedTuple):
    """The items of all calls, end to end."""

    rows: np.ndarray  # (code, a, b, c)
    arguments: np.ndarray  # of use only for the items that take one
    roots: np.ndarray  # the operation that stands for the item's call


def in_single_operations(table: GateTable) -> Layout:
    """Makes a call for each operation. The routines are the same for all tables."""
    count = len(table.ops)
    chunk, slot = _slots(table, _edges(table.ops), np.arange(count, dtype=np.int32), np.ones(count, bool))
    calls, is_used = _single_calls(table.ops, slot)
    order = np.argsort(chunk, kind="stable")
    return _layout(_SINGLES, calls[order][is_used[order]], slot)


def in_routines(table: GateTable) -> Layout | None:
    """Makes a call for the gates behind each element. Gives None if the routines would be too many or too long.

    Each call has a root, which is the last of its operations. Its other operations are also its *members*.
    Reads of rows and flip-flops are members of no call, since each call repeats those that it needs.
    """
    edges = _edges(table.ops)
    root, is_member, is_root = _grouped(table, edges)
    if _are_too_long(root, is_member):
        return None
    chunk, slot = _slots(table, edges, root, is_root)
    items = _items(table.ops, edges, root, is_member, is_root, slot)
    found = _distinct_routines(items)
    if found is None:
        return None
    routines, routine_of_call = found
    roots = np.flatnonzero(is_root)

    # The calls go by chunk, then by the level of their roots, and then by routine, so that like calls come in runs.
    level = np.searchsorted(table.ends, roots, "right")
    rank = np.empty(len(root), np.int64)
    rank[roots[np.lexsort([routine_of_call, level, chunk[roots]])]] = np.arange(len(roots))
    takes_argument = np.isin(items.rows[:, CODE], TAKE_ARGUMENTS)
    entries = np.concatenate([routine_of_call, items.arguments[takes_argument]])
    call_of_entry = np.concatenate([rank[roots], rank[items.roots[takes_argument]]])
    return _layout(routines, entries[np.argsort(call_of_entry, kind="stable")], slot)


def routines_in_stages(table: GateTable) -> Stages | None:
    """Sorts the calls of `in_routines` into as few stages as they allow. Gives None where `in_routines` does."""
    edges = _edges(table.ops)
    root, is_member, is_root = _grouped(table, edges)
    if _are_too_long(root, is_member):
        return None
    has_slot = is_root & ~np.isin(table.ops[:, CODE], _WRITES)
    items = _items(table.ops, edges, root, is_member, is_root, np.cumsum(has_slot) - 1)
    found = _distinct_routines(items)
    if found is None:
        return None
    routines, routine_of_call = found
    roots = np.flatnonzero(is_root)

    stage = _stages_of_roots(table, edges, root, is_member)
    order = np.lexsort([table.urgency[roots], routine_of_call, stage[roots]])
    takes_argument = np.isin(items.rows[:, CODE], TAKE_ARGUMENTS)
    arguments_before: np.ndarray = np.cumsum(takes_argument) - takes_argument
    return Stages(
        routines,
        routine_of_call[order],
        arguments_before[np.searchsorted(items.roots, roots[order])],
        items.arguments[takes_argument],
        np.cumsum(np.bincount(stage[roots])),
        int(has_slot.sum()),
        _keeps_in_place(items, stage),
    )


def single_operations_in_stages(table: GateTable) -> Stages:
    """The table's levels are the stages, and each value has the slot of its operation's number."""
    calls, is_used = _single_calls(table.ops, np.arange(len(table.ops)))
    is_argument = is_used[:, 1:]
    counts = is_argument.sum(axis=1)
    arguments = calls[:, 1:][is_argument]
    return Stages(_SINGLES, calls[:, 0], np.cumsum(counts) - counts, arguments, table.ends, int(table.ends[-2]), True)


def _stages_of_roots(table: GateTable, edges: _Edges, root: np.ndarray, is_member: np.ndarray) -> np.ndarray:
    """For each root, the stage of its call: the one after the last stage from which the call fetches."""
    stage = np.zeros(len(root), np.int64)
    is_fetch = is_member[edges.operands] & (root[edges.operands] != root[edges.readers])
    readers, fetched = edges.readers[is_fetch], edges.operands[is_fetch]
    for start, stop in pairwise(np.searchsorted(readers, table.ends).tolist()):
        np.maximum.at(stage, root[readers[start:stop]], stage[fetched[start:stop]] + 1)
    return stage


def _keeps_in_place(items: _Items, stage: np.ndarray) -> bool:
    """Says whether each flip-flop is read only by the call that keeps it, or in a stage before that call."""
    is_recall, is_keep = (items.rows[:, CODE] == code for code in (Code.RECALL, Code.KEEP))
    keeper = np.zeros(items.arguments[is_keep].max(initial=0) + 1, np.int64)
    keeper[items.arguments[is_keep]] = items.roots[is_keep]
    readers, keepers = items.roots[is_recall], keeper[items.arguments[is_recall]]
    return bool(np.all((readers == keepers) | (stage[readers] < stage[keepers])))


def _layout(routines: tuple[Routine, ...], calls: np.ndarray, slot: np.ndarray) -> Layout:
    return Layout(routines, np.append(calls, len(routines)).astype(np.uint32), int(slot.max()) + 1)


def _single_calls(ops: np.ndarray, slot: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A row for each operation's call, and which entries of that row the call uses.

    A call is its routine, then as many of a, b and c as that takes, and then the slot of its result.
    """
    codes = ops[:, CODE]
    is_write, is_value = np.isin(codes, _WRITES), value_operands(codes)
    routine = np.where(is_write & (ops[:, C] > 0), _INVERTED_STORE + (codes == Code.KEEP), codes)
    calls = np.column_stack([routine, ops[:, _OPERANDS], slot])
    calls[:, _OPERANDS][is_value] = slot[ops[:, _OPERANDS][is_value]]
    last_column = _LAST_COLUMNS.take(codes, mode="clip")
    return calls, np.column_stack([np.arange(C + 1) <= last_column[:, None], ~is_write])


def _single(code: int, inverted: int = 0) -> Routine:
    """The routine that fetches one operation's operands, does it, and puts the result away."""
    count = int(value_operands(np.array([code])).sum())
    fetches = ((FETCH, 0, 0, 0),) * count
    if code in _WRITES:
        return *fetches, (code, 0, 0, inverted)
    second = 1 if count > 1 else 0
    third = 2 if count > 2 else 0
    return *fetches, (code, 0, second, third), (PUT, count, 0, 0)


# A single operation's routine has the number of its code. The inverting STORE and KEEP come after all of those.
_INVERTED_STORE = Code.GATE + len(FORMS)
_SINGLES = (*map(_single, range(_INVERTED_STORE)), _single(Code.STORE, inverted=1), _single(Code.KEEP, inverted=1))
# For each code, the last column of the operation that its call needs. The last entry serves all gates of three inputs.
_LAST_COLUMNS = np.array([A, B, A, B, CODE, C, *[B] * TWO_INPUT_FORMS, C])


def _edges(ops: np.ndarray) -> _Edges:
    readers, columns = np.nonzero(value_operands(ops[:, CODE]))
    return _Edges(readers, columns, ops[readers, A + columns])


def _grouped(table: GateTable, edges: _Edges) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each operation: the root of its call, whether it is a member of a call at all, and whether it is a root."""
    root = _roots(table, edges)
    is_member = ~np.isin(table.ops[:, CODE], _READS)
    # A few odd calls, such as those at an array's edges or the sum over a lattice, would be most of the code.
    call_sizes = np.bincount(root[is_member], minlength=len(root))
    is_odd_size = np.bincount(call_sizes) < _FEW_CALLS
    is_in_odd_call = is_member & is_odd_size[call_sizes[root]]
    if _FEW_ODD_OPERATIONS < is_in_odd_call.sum() < is_member.sum() / 2:
        root[is_in_odd_call] = np.flatnonzero(is_in_odd_call)
    return root, is_member, is_member & (root == np.arange(len(root)))


def _are_too_long(root: np.ndarray, is_member: np.ndarray) -> bool:
    """A quick test before the routines are written out: calls of different sizes can't share one."""
    return bool(np.unique(np.bincount(root[is_member])).sum() > _MOST_COMPILED)


def _roots(table: GateTable, edges: _Edges) -> np.ndarray:
    """For each operation, the root of its call.

    The writes of one element share a call. Going back from them level by level, an operation joins the call of its
    readers if they all have the same one. Else it is the root of a call of its own.
    """
    count = len(table.ops)
    root = np.arange(count)
    # The writes are the last level. Those of one element have the same urgency, and the last of them is their root.
    writes = np.arange(table.ends[-2], count)[::-1]
    _, last, element = np.unique(table.urgency[writes], return_index=True, return_inverse=True)
    root[writes] = writes[last][element]

    least, most = np.full(count, count), np.full(count, -1)  # among the roots of each operation's readers
    for start, stop in reversed(list(pairwise([0, *table.ends.tolist()]))):
        level = slice(start, stop)
        root[level] = np.where(least[level] == most[level], most[level], root[level])
        own = slice(*np.searchsorted(edges.readers, [start, stop]))
        np.minimum.at(least, edges.operands[own], root[edges.readers[own]])
        np.maximum.at(most, edges.operands[own], root[edges.readers[own]])
    return root


def _chunks(table: GateTable, is_root: np.ndarray) -> np.ndarray:
    """For each operation, its chunk: about _CHUNK calls, for elements that follow one another."""
    _, element = np.unique(table.urgency, return_inverse=True)
    calls = np.bincount(element, is_root).astype(np.int32)
    calls_before = np.cumsum(calls) - calls
    return (calls_before // _CHUNK)[element]


def _slots(table: GateTable, edges: _Edges, root: np.ndarray, is_root: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The chunk of each call, and the slot of its result.

    A result that another chunk reads has a slot to itself. The others take scratch slots, which every chunk uses anew.
    """
    count, chunk = len(table.ops), _chunks(table, is_root)
    has_slot = is_root & ~np.isin(table.ops[:, CODE], _WRITES)
    is_shared = np.zeros(count, bool)
    is_shared[edges.operands[chunk[edges.operands] != chunk[root[edges.readers]]]] = True
    is_scratch = has_slot & ~is_shared
    owner = _slot_owners(edges, is_scratch)

    slot = np.zeros(count, np.int32)
    shared = np.flatnonzero(has_slot & is_shared)
    slot[shared[np.argsort(chunk[shared], kind="stable")]] = np.arange(len(shared))
    scratch = np.flatnonzero(is_scratch & (owner == np.arange(count)))
    scratch = scratch[np.argsort(chunk[scratch], kind="stable")]
    slot[scratch] = len(shared) + _places_in_runs(chunk[scratch])
    return chunk, slot[owner]


def _slot_owners(edges: _Edges, is_scratch: np.ndarray) -> np.ndarray:
    """For each operation, the one whose slot it takes. A result takes over from an operand that nothing else reads."""
    owner = np.arange(len(is_scratch))
    is_spent = is_scratch & (np.bincount(edges.operands, minlength=len(owner)) == 1)
    takes_over = is_spent[edges.operands] & is_scratch[edges.readers]
    owner[edges.readers[takes_over]] = edges.operands[takes_over]
    while True:  # each pass halves the chains of such results
        earlier = owner[owner]
        if np.array_equal(earlier, owner):
            return owner
        owner = earlier


def _places_in_runs(keys: np.ndarray) -> np.ndarray:
    """For each of these sorted keys, how many equal ones come before it."""
    return np.arange(len(keys)) - np.searchsorted(keys, keys)


# Each operation gets five sort keys: one to fetch each operand, one to compute, and one to put the result away.
_COMPUTE = 3
_PUT_AWAY = 4
_KEYS = 5


def _items(
    ops: np.ndarray, edges: _Edges, root: np.ndarray, is_member: np.ndarray, is_root: np.ndarray, slot: np.ndarray
) -> _Items:
    """Writes out every call. It takes each value from outside just before its first use, and ends with its PUT.

    The items are first listed in three parts: those that take a value from outside, the members, and the PUTs.
    """
    readers, columns, operands = edges
    members = np.flatnonzero(is_member)
    puts = np.flatnonzero(is_root & ~np.isin(ops[:, CODE], _WRITES))
    # A call takes an outside value only once, however many of its members read it.
    outside_edges = np.flatnonzero(~is_member[operands] | (root[operands] != root[readers]))
    pairs = root[readers[outside_edges]] * len(ops) + operands[outside_edges]
    _, first, item_of_outside_edge = np.unique(pairs, return_index=True, return_inverse=True)
    first_uses = outside_edges[first]
    taken = operands[first_uses]

    keys = np.concatenate(
        [_KEYS * readers[first_uses] + columns[first_uses], _KEYS * members + _COMPUTE, _KEYS * puts + _PUT_AWAY]
    )
    roots = root[keys // _KEYS]
    order = np.argsort(roots * (_KEYS * len(ops)) + keys)
    number_in_call = np.empty(len(order), np.int32)
    number_in_call[order] = _places_in_runs(roots[order])

    item_of_member = len(taken) + np.cumsum(is_member) - 1
    item_of_edge = item_of_member[operands]
    item_of_edge[outside_edges] = item_of_outside_edge
    own, is_fetched = ops[members], is_member[taken]
    rows = np.zeros((len(order), 4), np.int32)
    rows[:, CODE] = np.concatenate(
        [np.where(is_fetched, FETCH, ops[taken, CODE]), own[:, CODE], np.full(len(puts), PUT)]
    )
    rows[item_of_member[members], C] = own[:, C] * np.isin(own[:, CODE], _WRITES)
    rows[item_of_member[readers], A + columns] = number_in_call[item_of_edge]
    rows[len(order) - len(puts) :, A] = number_in_call[item_of_member[puts]]

    read_places = np.where(is_fetched, slot[taken], ops[taken, A])
    shifts_or_written_places = np.where(own[:, CODE] == Code.SHIFT, own[:, C], own[:, B])
    arguments = np.concatenate([read_places, shifts_or_written_places, slot[puts]])
    items = _Items(rows[order], arguments[order], roots[order])
    _mark_own_flip_flops(items)
    return items


def _mark_own_flip_flops(items: _Items) -> None:
    """Changes RECALL and KEEP to RECALL_OWN and KEEP_OWN where only the call that keeps a flip-flop reads it."""
    recalls = np.flatnonzero(items.rows[:, CODE] == Code.RECALL)
    keeps = np.flatnonzero(items.rows[:, CODE] == Code.KEEP)
    recalled, kept = items.arguments[recalls], items.arguments[keeps]
    keeper = np.empty(len(keeps), np.int64)
    keeper[kept] = items.roots[keeps]
    read_by_others = recalled[keeper[recalled] != items.roots[recalls]]
    items.rows[recalls[~np.isin(recalled, read_by_others)], CODE] = RECALL_OWN
    items.rows[keeps[~np.isin(kept, read_by_others)], CODE] = KEEP_OWN


def _distinct_routines(items: _Items) -> tuple[tuple[Routine, ...], np.ndarray] | None:
    """The distinct routines, and each call's routine in the order of the roots. None if the routines are too long."""
    _, firsts, sizes = np.unique(items.roots, return_index=True, return_counts=True)
    routines: list[Routine] = []
    routine_of_call = np.empty(len(firsts), np.int64)
    for size in np.unique(sizes).tolist():
        calls = items.rows[firsts[sizes == size, None] + np.arange(size)]
        as_bytes = calls.reshape(len(calls), -1).view(f"V{calls[0].nbytes}")
        _, examples, which = np.unique(as_bytes, return_index=True, return_inverse=True)
        if sum(map(len, routines)) + len(examples) * size > _MOST_COMPILED:
            return None
        routine_of_call[sizes == size] = len(routines) + which.ravel()
        routines += [tuple(map(tuple, routine)) for routine in calls[examples].tolist()]
    return tuple(routines), routine_of_call
