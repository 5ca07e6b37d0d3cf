"""Cuts a finished tape into a `GateTable` for each stage.

Delays, loops and sums of products run between the stages, and work on the rows of a window. So a stage's table loads
what it needs from rows, works its gates out level by level, and stores what later steps read. Gates that nothing reads
are left out.
"""

from collections.abc import Iterator

import numpy as np

from stochastic.circuits.schedule.tape import Tape
from stochastic.circuits.schedule.wires import CODE, LEVEL, OPERANDS, OPERATION, STAGE, A, Writes, wires_of
from stochastic.core.program.circuits import Code, GateTable, value_operands

_UNREAD = np.inf  # the urgency of a wire that nothing reads
_LOADING_LEVEL = 0
_WRITING_LEVEL = -1  # It comes last, and only has to differ from every level of gates.


def tables_of(tape: Tape) -> Iterator[tuple[int, GateTable]]:
    """Gives each stage that writes something, with its table."""
    urgency = _urgency(tape)
    gates = np.flatnonzero((urgency < _UNREAD) & _is_gate(tape.wires[:, CODE]))
    rows = _store_for_later_stages(tape, gates)
    wires = tape.wires
    writes = Writes(*map(np.concatenate, zip(*tape.writes, strict=True)))
    write_stages = wires[wires_of(writes.literals), STAGE]
    for stage in np.unique(write_stages).tolist():
        own_gates = gates[wires[gates, STAGE] == stage]
        own_writes = Writes(*(column[write_stages == stage] for column in writes))
        yield stage, _table(wires, rows, urgency, own_gates, own_writes)


def _is_gate(codes: np.ndarray) -> np.ndarray:
    """A shift counts as a gate, since it too is worked out from other wires."""
    return codes >= Code.SHIFT


def _urgency(tape: Tape) -> np.ndarray:
    """Gives each wire the lowest urgency among the writes that depend on it. `Writes` says what an urgency is."""
    urgency = np.full(len(tape.wires), _UNREAD)
    for writes in tape.writes:
        np.minimum.at(urgency, wires_of(writes.literals), writes.urgency)
    for batch in reversed(tape.batches):
        wires = tape.wires[batch.start : batch.stop]
        if batch and _is_gate(wires[0, CODE]):
            own = urgency[batch.start : batch.stop].copy()
            read = 2 if wires[0, CODE] == Code.SHIFT else 3  # A shift's third operand is a number of positions.
            for column in range(A, A + read):
                np.minimum.at(urgency, wires[:, column], own)
    return urgency


def _store_for_later_stages(tape: Tape, gates: np.ndarray) -> np.ndarray:
    """A gate's value that a later stage reads must be stored. Gives the row or flip-flop to load each wire from."""
    wires = tape.wires
    readers, columns = np.nonzero(value_operands(wires[gates, CODE]))
    read = wires[gates[readers], A + columns]
    is_from_earlier_stage = wires[read, STAGE] < wires[gates[readers], STAGE]
    passed_on = np.unique(read[is_from_earlier_stage & _is_gate(wires[read, CODE])]).astype(np.int64)
    rows = wires[:, A].copy()
    rows[passed_on], _ = tape.stored(passed_on)
    return rows


def _table(wires: np.ndarray, rows: np.ndarray, urgency: np.ndarray, gates: np.ndarray, writes: Writes) -> GateTable:
    """Makes one stage's table: its loads, then its gates by level, and then its writes."""
    # Within a level, operations of one code stand together, so that the `numpy` back end can take them at once.
    gates = gates[np.argsort(wires[gates, LEVEL].astype(np.int64) << 8 | wires[gates, CODE], kind="stable")]
    by_code = np.argsort(writes.codes, kind="stable")
    writes = Writes(*(column[by_code] for column in writes))
    written = wires_of(writes.literals)
    writing = np.column_stack([writes.codes, written, writes.places, writes.literals < 0])
    ops = np.concatenate([wires[gates, OPERATION], writing], dtype=np.int32)

    # Every wire that these operations read, and that is no gate of this stage, must be loaded first.
    is_value = value_operands(ops[:, CODE])
    is_loaded = np.zeros(len(wires), bool)
    is_loaded[ops[:, OPERANDS][is_value]] = True
    is_loaded[gates] = False
    loaded = np.flatnonzero(is_loaded)
    loading = np.zeros((len(loaded), ops.shape[1]), np.int32)
    loading[:, CODE] = np.where(_is_gate(wires[loaded, CODE]), Code.LOAD, wires[loaded, CODE])
    loading[:, A] = rows[loaded]

    # So far the operands are wires. In a table they are the numbers of earlier operations.
    in_order = np.concatenate([loaded, gates])
    operation_of = np.empty(len(wires), np.int32)
    operation_of[in_order] = np.arange(len(in_order))
    ops[:, OPERANDS][is_value] = operation_of[ops[:, OPERANDS][is_value]]

    levels = [np.full(len(loaded), _LOADING_LEVEL), wires[gates, LEVEL], np.full(len(written), _WRITING_LEVEL)]
    level_starts = np.flatnonzero(np.diff(np.concatenate(levels))) + 1
    ends = np.append(level_starts, len(in_order) + len(written)).astype(np.int32)
    own_urgency = np.concatenate([urgency[in_order], np.maximum(urgency[written], writes.urgency)])
    return GateTable(np.concatenate([loading, ops]), ends, own_urgency.astype(np.float32))
