"""CUDA source for a program: one kernel that draws, propagates and counts, for one stream.

Each operation becomes one statement on 128 positions in a thread's registers. A long program is run from a table
instead. Kernels for many streams or for clock cycles wrap the same statements in loops of their own.
"""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from stochastic.core.program.draws.bernoulli import MAX_WORDS
from stochastic.core.program.ops import FORMS, Op, Program

from .library import library
from .order import with_fewer_slots, with_ranked_draws

KERNEL = "run"
THREADS = 128  # in a thread block: two blocks of positions, so whole warps are in or out
STRIPES = 64  # rows that totals are spread over
# Past this many operations or draws, straight-line code takes too long to compile, and a table is run instead.
MAX_STRAIGHT_OPS = 4000
_MAX_STRAIGHT_DRAWS = 1000
_MOST_KEPT_OUTPUTS = 8  # each takes a register
# A program of few Bernoulli draws has a second body that inlines them, which runs where all are plain. These bounds
# keep its code to about 100 kB, and its compile to a few seconds.
_MOST_INLINED_DRAWS, _MOST_WHOLLY_INLINED_DRAWS = 64, 8

# The value that an operation gives, from the text of its operand a and its fields b and c: the calls of draws.cuh.
THREAD_VALUES = {
    Op.ZERO: "both(0)",
    Op.LOAD: "load(launch, {b})",
    Op.BERNOULLI: "bernoulli(data, {b}, key, cell)",
    Op.UNIFORM: "uniform(data, {b}, key, cell, {a})",
    Op.SOBOL: "sobol(data, {b}, cell)",
    Op.LFSR: "lfsr(data, {b}, table, cell)",
    Op.PATCH: "{a} ^ flips(data, {b}, cell)",
}
# Those of recipes.cuh, for an `arranged` program.
_WARP_VALUES = THREAD_VALUES | {
    Op.BERNOULLI: "draws({c})",
    Op.LFSR: "warp_lfsr(data, {b}, table, (const Cell*)sums, cell)",
}
_INLINED_VALUES = _WARP_VALUES | {Op.BERNOULLI: "place_densely<INLINES_WHOLE_DRAWS>(recipes, {c}, keys, (u32)cell)"}

# The launch has 64 threads for each of `items`, and they take the items from `first_item` to `end_item` - 1 in turns.
_OPENING = f"""
extern "C" __global__ void __launch_bounds__({THREADS}, 1)
{KERNEL}(const u64* data, const u64* recipe_words, u32 are_plain, const u64* table, const u64* sums,
    const u64* blocks, const int* ops, u64* scratch, u64* out, u64 key, u64 start, u64 stop, u32 all_items,
    u32 first_item, u32 end_item, u32 items, u32 first_whole, u32 whole_items, u32 rows, u32 outputs, u32 op_count) {{
    const Recipe* recipes = (const Recipe*)recipe_words;
    Launch launch = {{{{out, start, stop, all_items, rows, outputs}}}};
    volatile u64 parked[2 * PARKED + 1];
    launch.parked = parked;
    if (launch.thread() / 64 >= items) return;
#pragma unroll 1
    for (launch.item = first_item + launch.thread() / 64; launch.item < end_item; launch.item += items) {{
        const u64 cell = (rows ? start / BLOCK + launch.item : blocks[launch.item]) * 64 + threadIdx.x % 64;
        launch.is_whole = launch.item - first_whole < whole_items;
        WarpDraws draws = {{recipes, (u32)cell}};"""
_CLOSING = f"""
    }}
    if (whole_items) hand_in_totals(launch, blockIdx.x % {STRIPES});
}}
"""


class Expression(str):
    """C text that the forms' operators build up."""

    def __and__(self, other: str) -> "Expression":
        return Expression(f"({self} & {other})")

    def __or__(self, other: str) -> "Expression":
        return Expression(f"({self} | {other})")

    def __xor__(self, other: str) -> "Expression":
        return Expression(f"({self} ^ {other})")

    def __invert__(self) -> "Expression":
        return Expression(f"~{self}")


def runs_from_table(program: Program) -> bool:
    return len(program.ops) > MAX_STRAIGHT_OPS or _count(program, Op.BERNOULLI) > _MAX_STRAIGHT_DRAWS


def _count(program: Program, code: Op) -> int:
    return int(np.count_nonzero(program.ops[:, 0] == code))


@lru_cache(maxsize=4)
def arranged(program: Program) -> Program:
    """The program as the kernel runs it. Its recipes are listed in the same order."""
    return with_ranked_draws(program if runs_from_table(program) else with_fewer_slots(program))


def render(program: Program) -> str:
    """The whole source. It holds numbers only: no name from a model, no probability and no seed."""
    is_long, program = runs_from_table(program), arranged(program)
    if is_long:
        body, kept_outputs = table_loop(values=_WARP_VALUES), 0
    else:
        body, kept_outputs = straight_line(program, _WARP_VALUES), min(program.outputs, _MOST_KEPT_OUTPUTS)
    draws = _count(program, Op.BERNOULLI)
    if not is_long and 0 < draws <= _MOST_INLINED_DRAWS and len(program.ops) <= MAX_STRAIGHT_OPS // 4:
        inlined = ["const RoundKeys keys = recipes->keys;", *straight_line(program, _INLINED_VALUES), "continue;"]
        body = ["if (are_plain) {", *(f"    {line}" for line in inlined), "}", *body]
    constants = {
        "THREADS": THREADS,
        "KEPT_OUTPUTS": kept_outputs,
        "LFSR_DRAWS": f"{_count(program, Op.LFSR)}u",
        "PARKED": program.memory,
        "MAX_WORDS": MAX_WORDS,
        "INLINES_WHOLE_DRAWS": int(draws <= _MOST_WHOLLY_INLINED_DRAWS),
    }
    defines = "".join(f"#define {name} {value}\n" for name, value in constants.items())
    return "\n        ".join([defines + library("draws.cuh", "recipes.cuh", "output.cuh") + _OPENING, *body]) + _CLOSING


def statement(code: int, fields: list[str], slot: str, values: Mapping[Op, str] = THREAD_VALUES) -> str:
    """One operation. `fields` are its target, a, b and c, and `slot` is the pattern of a slot's name."""
    target, _, b, c = fields
    result, *operands = (Expression(slot.format(field)) for field in fields)
    if code == Op.OUTPUT:
        return f"output(launch, cell, {target}, {operands[0]} ^ every_bit({b}));"
    if code == Op.STORE:
        return f"store(launch, {target}, {operands[0]} ^ every_bit({b}));"
    if code >= Op.GATE:
        return f"{result} = pinned({FORMS[code - Op.GATE](*operands)});"
    return f"{result} = {values[Op(code)].format(a=operands[0], b=b, c=c)};"


def straight_line(program: Program, values: Mapping[Op, str] = THREAD_VALUES) -> list[str]:
    slots = f"Cell {', '.join(f's{slot}' for slot in range(program.slots))};"
    return [slots, *(statement(code, list(map(str, rest)), "s{}", values) for code, *rest in program.ops.tolist())]


def table_loop(clocked: bool = False, values: Mapping[Op, str] = THREAD_VALUES) -> list[str]:
    """Only a clocked kernel has the memory that LOAD and STORE need."""
    codes = [code for code in range(Op.GATE + len(FORMS)) if clocked or code not in (Op.LOAD, Op.STORE)]
    fields = [f"op[{i}]" for i in range(1, 5)]
    cases = {code: statement(code, fields, "slots[{} * stride]", values) for code in codes}
    return [
        "Cell* slots = (Cell*)scratch + launch.thread();  // neighbouring threads touch neighbouring cells",
        "const u64 stride = (u64)items * 64;",
        "for (const int* op = ops; op < ops + 5 * (u64)op_count; op += 5) {",
        "    switch (op[0]) {",
        *(f"    case {code}: {case} break;" for code, case in cases.items()),
        "    }",
        "}",
    ]
