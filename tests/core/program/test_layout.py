"""What the layout makes of tables that are small enough to follow by hand."""

import numpy as np

from stochastic.core.program.circuits import Code, GateTable
from stochastic.core.program.layout import FETCH, KEEP_OWN, PUT, RECALL_OWN, in_routines, in_single_operations

OR, AND, XOR = Code.GATE, Code.GATE + 1, Code.GATE + 3


def table(*levels):
    """Each operation is (code, a, b, c, element)."""
    rows = np.array([row for level in levels for row in level])
    ends = np.cumsum([len(level) for level in levels], dtype=np.int32)
    return GateTable(rows[:, :4].astype(np.int32), ends, rows[:, 4].astype(np.float32))


def test_like_elements_share_one_routine_and_differ_in_their_arguments():
    """Row 7 is the AND of rows 3 and 4, and row 8 that of rows 5 and 6."""
    layout = in_routines(
        table(
            [(Code.LOAD, 3, 0, 0, 0), (Code.LOAD, 4, 0, 0, 0), (Code.LOAD, 5, 0, 0, 1), (Code.LOAD, 6, 0, 0, 1)],
            [(AND, 0, 1, 0, 0), (AND, 2, 3, 0, 1)],
            [(Code.STORE, 4, 7, 0, 0), (Code.STORE, 5, 8, 0, 1)],
        )
    )
    assert layout.routines == (((Code.LOAD, 0, 0, 0), (Code.LOAD, 0, 0, 0), (AND, 0, 1, 0), (Code.STORE, 2, 0, 0)),)
    assert layout.calls.tolist() == [0, 3, 4, 7, 0, 5, 6, 8, 1]


def test_a_value_that_two_elements_read_goes_through_a_slot():
    """Both outputs take the XOR of rows 3 and 4. The second is stored inverted."""
    layout = in_routines(
        table(
            [(Code.LOAD, 3, 0, 0, 0), (Code.LOAD, 4, 0, 0, 0)],
            [(XOR, 0, 1, 0, 0)],
            [(Code.STORE, 2, 7, 0, 0), (Code.STORE, 2, 8, 1, 1)],
        )
    )
    plain, inverted, shared = layout.routines
    assert shared == ((Code.LOAD, 0, 0, 0), (Code.LOAD, 0, 0, 0), (XOR, 0, 1, 0), (PUT, 2, 0, 0))
    assert plain == ((FETCH, 0, 0, 0), (Code.STORE, 0, 0, 0))
    assert inverted == ((FETCH, 0, 0, 0), (Code.STORE, 0, 0, 1))
    assert (layout.calls.tolist(), layout.slots) == ([2, 3, 4, 0, 0, 0, 7, 1, 0, 8, 3], 1)


def test_only_a_flip_flop_that_no_other_call_reads_changes_in_place():
    """Flip-flop 0 keeps its own inverse, and flip-flop 1 keeps the OR of both."""
    layout = in_routines(
        table(
            [(Code.RECALL, 0, 0, 0, 0), (Code.RECALL, 1, 0, 0, 1)],
            [(OR, 0, 1, 0, 1)],
            [(Code.KEEP, 0, 0, 1, 0), (Code.KEEP, 2, 1, 0, 1)],
        )
    )
    codes = [[item[0] for item in routine] for routine in layout.routines]
    assert codes == [[Code.RECALL, Code.KEEP], [Code.RECALL, RECALL_OWN, OR, KEEP_OWN]]


def test_single_operations_reuse_the_slot_of_an_operand_that_is_spent():
    layout = in_single_operations(
        table([(Code.LOAD, 3, 0, 0, 0), (Code.LOAD, 4, 0, 0, 0)], [(AND, 0, 1, 0, 0)], [(Code.STORE, 2, 7, 0, 0)])
    )
    calls = [Code.LOAD, 3, 0, Code.LOAD, 4, 1, AND, 0, 1, 1, Code.STORE, 1, 7]
    assert (layout.calls.tolist(), layout.slots) == ([*calls, len(layout.routines)], 2)


def test_a_table_whose_routines_would_be_too_long_has_none():
    chain = [[(XOR, level, 0, 0, 0)] for level in range(4000)]
    assert in_routines(table([(Code.LOAD, 3, 0, 0, 0)], *chain, [(Code.STORE, 4000, 4, 0, 0)])) is None


def test_one_long_call_is_taken_apart_so_that_like_elements_keep_their_routine():
    """5,000 elements store the XOR of two loads, and one more stores the end of a chain of 4,000 gates."""
    loads = [(Code.LOAD, 3, 0, 0, 0), (Code.LOAD, 4, 0, 0, 0)]
    like = [(XOR, 0, 1, 0, element) for element in range(1, 5001)]
    chain = [[(AND, 5001 + level, 0, 0, 5001)] for level in range(4000)]
    stores = [(Code.STORE, 1 + element, 5 + element, 0, element) for element in range(1, 5001)]
    layout = in_routines(table(loads, like, *chain, [*stores, (Code.STORE, 9001, 5, 0, 5001)]))
    assert ((Code.LOAD, 0, 0, 0), (Code.LOAD, 0, 0, 0), (XOR, 0, 1, 0), (Code.STORE, 2, 0, 0)) in layout.routines
    assert max(map(len, layout.routines)) == 4
