"""CUDA source for a program of failure times: one kernel that draws, propagates and adds up.

A short program is straight-line code with its times in registers. A longer one, and any with a QUORUM, runs from its
table of operations with its slots in device memory.
"""

import numpy as np

from stochastic.core.program import times
from stochastic.core.program.times import Precision, TimeOp, TimeProgram

from ..library import library

KERNEL = "run_times"
_MOST_STRAIGHT_OPS = 2000  # past this, the compile takes many seconds

# The outputs come in `copies` copies, so that warps seldom wait for one another's addition.
_OPENING = f"""
extern "C" __global__ void __launch_bounds__(128)
{KERNEL}(const u64* data, const int* ops, const u64* quorums, u64* scratch, u64* counts, REAL* kept,
    u64 key, u64 start, u64 stop, u32 cells, u32 copies, u32 outputs, u32 op_count) {{
    const u32 thread = blockIdx.x * blockDim.x + threadIdx.x;
    if (thread >= cells) return;  // whole warps, since a strip has 64 cells
    u64* const own_counts = counts + (u64)(blockIdx.x % copies) * outputs;
    const Place place = {{data, key, start / STRIP * 64 + thread, start, stop, own_counts, kept}};"""

# Capitals stand for slots, and small letters for the row's own numbers.
_STATEMENTS = {
    TimeOp.DRAW: "{T} = draw(key, data[{a}], place.cell, place.number({b}));",
    TimeOp.RANK: "{T} = rank(key, data[{a}], place.cell);",
    TimeOp.HAZARD: "{T} = hazard({A}, place.number({b}));",
    TimeOp.CONSTANT: "{T} = constant(place.number({b}));",
    TimeOp.MIN: "{T} = earlier({A}, {B});",
    TimeOp.MAX: "{T} = later({A}, {B});",
    TimeOp.ADD: "{T} = add({A}, {B});",
    TimeOp.MINUS: "{T} = minus({A}, {B});",
    TimeOp.SCALE: "{T} = scaled({A}, place.number({b}));",
    TimeOp.AFTER: "{T} = after({A}, {b});",
    TimeOp.SELECT: "{T} = choose({A}, {B}, {C}, {D});",
    TimeOp.TABLE: "{T} = look_up(data + {b}, {A});",
    TimeOp.QUORUM: "{T} = quorum(quorums + {a}, slots, cells);",
    TimeOp.COUNT: "count(place, {t}, {A}, place.number({b}));",
    TimeOp.RECORD: "record(place, {t}, {A}, place.number({b}), place.number({b} + 1), {c});",
    TimeOp.KEEP: "keep(place, {t}, {A});",
}


def runs_from_table(program: TimeProgram) -> bool:
    return len(program.ops) > _MOST_STRAIGHT_OPS or TimeOp.QUORUM in program.ops[:, 0]


def render(program: TimeProgram) -> str:
    """The whole source. It holds numbers only: no name from a model, no rate and no seed."""
    real, whole = ("float", "int") if program.precision.real is np.float32 else ("double", "long long")
    head = f"typedef {real} real;\ntypedef {whole} whole;\n{_constants(program.precision)}{library('times/times.cuh')}"
    body = _table_loop() if runs_from_table(program) else _straight_line(program)
    return "\n    ".join([head + _OPENING.replace("REAL", real), *body]) + "\n}\n"


def _constants(precision: Precision) -> str:
    integers = ("STRIP", "FIRST_ROUND", "SECOND_ROUND", "NEAR_END", "HALF", "ROOT_OF_HALF", "MANTISSA_BITS")
    constants = {name: getattr(times, name) for name in (*integers, "TABLE_OCTAVES", "TABLE_FIRST", "TABLE_LAST")}
    constants |= {name: f"{float(getattr(times, name)).hex()}f" for name in ("CUBIC", "QUINTIC", "MINUS_LN_2")}
    constants |= {
        "LEAST_RECORDED_BITS": times.SINGLE.bits(times.LEAST_RECORDED),
        "NEVER_BITS": f"(whole){precision.bits(np.inf)}",
        "INSTANT": f"(real){precision.instant.hex()}",
    }
    return "".join(f"#define {name} ({value})\n" for name, value in constants.items())


def _statement(code: int, fields: list[str], slot: str) -> str:
    """One operation. `fields` are its target, a, b, c and d, and `slot` is the pattern of a slot's name."""
    numbers = dict(zip("tabcd", fields, strict=True))
    slots = {letter.upper(): slot.format(field) for letter, field in numbers.items()}
    return _STATEMENTS[TimeOp(code)].format(**numbers, **slots)


def _straight_line(program: TimeProgram) -> list[str]:
    slots = f"Times {', '.join(f's{slot}' for slot in range(program.slots))};"
    return [slots, *(_statement(code, list(map(str, rest)), "s{}") for code, *rest in program.ops.tolist())]


def _table_loop() -> list[str]:
    fields = [f"op[{i}]" for i in range(1, 6)]
    return [
        "Times* slots = (Times*)scratch + thread;  // neighbouring threads touch neighbouring memory",
        "for (const int* op = ops; op < ops + 6 * (u64)op_count; op += 6) {",
        "    switch (op[0]) {",
        *(f"    case {code.value}: {_statement(code, fields, 'slots[(u64){} * cells]')} break;" for code in TimeOp),
        "    }",
        "}",
    ]
