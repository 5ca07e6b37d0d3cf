"""CUDA source that runs a program on all the rows of a batch in one launch.

An *item* is one block of one row, and takes 64 threads. For curves, a thread first compares each draw with its
thresholds at all points and keeps the results in device memory. It then runs the gates once for each point.
"""

from dataclasses import replace

from stochastic.core.program.ops import Op, Program

from ..library import library
from ..render import runs_from_table, straight_line, table_loop

KERNEL = "run_rows"
_DIGITS = {Op.UNIFORM: "UniformDigits", Op.SOBOL: "SobolDigits", Op.LFSR: "RegisterDigits"}

# `rows` has four words for each row: its key, its offset in `all_data`, its start and its stop.
# Block i of a row adds its counts to part i % parts of that row, which has `points * outputs` of them.
_OPENING = f"""
extern "C" __global__ void __launch_bounds__(128, 1)
{KERNEL}(const u64* all_data, const u64* table, const int* ops, const u64* rows, const u64* limits,
    const int* comparisons, u64* scratch, u64* memory, u64* out, u32 items, u32 row_blocks, u32 parts, u32 points,
    u32 memory_blocks, u32 outputs, u32 op_count) {{
    Launch launch;
    const u32 item = launch.thread() / 64, word = launch.thread() % 64;
    if (item >= items) return;
    const u32 row = item / row_blocks, place = item % row_blocks;
    const u64 key = rows[4 * row], start = rows[4 * row + 2], stop = rows[4 * row + 3];
    const u64* data = all_data + rows[4 * row + 1];
    const u64 block = start / BLOCK + place, cell = block * 64 + word, first = block * BLOCK + word * 64;
    if (first - word % 32 * 64 >= stop) return;  // the whole warp lies past the row's end
    const u64 point_words = (u64)memory_blocks * BLOCK_WORDS;
    launch.memory = memory + (u64)item * points * point_words + word;
    launch.counts = out + ((u64)row * parts + place % parts) * points * outputs;
    launch.counted = {{bits_within(start, stop, first), bits_within(start, stop, first + BLOCK / 2)}};"""

# `comparisons` has three numbers for each row and comparing draw: the draw, its mask's draw or -1, and its list.
_COMPARISONS = """
#pragma unroll 1
    for (u32 i = 0; i < memory_blocks; i++) {{
        const int* own = comparisons + 3 * ((u64)row * memory_blocks + i);
        const Cell mask = own[1] < 0 ? every_bit(1) : bernoulli(data, own[1], key, cell);
        below_each({digits}(data, own[0], table, key, cell), mask, limits + 2 * (u64)own[2] * points, points,
                   launch.memory + (u64)i * BLOCK_WORDS, point_words);
    }}"""

_POINTS = """
#pragma unroll 1
    for (u32 point = 0; point < points; point++, launch.memory += point_words, launch.counts += outputs) {"""


def batch_library() -> str:
    return library("draws.cuh", "cycles.cuh", "batch/batch.cuh")


def render_rows(program: Program, method: Op | None = None) -> str:
    """The whole source. With a `method`, the program loads the results of comparisons of that kind."""
    body = table_loop(clocked=True) if runs_from_table(program) else straight_line(program)
    comparisons = "" if method is None else _COMPARISONS.format(digits=_DIGITS[method])
    return "\n        ".join([batch_library() + _OPENING + comparisons + _POINTS, *body]) + "\n    }\n}\n"


def storing(program: Program) -> Program:
    """The program that stores its outputs in the item's memory, and counts nothing."""
    ops = program.ops.copy()
    ops[ops[:, 0] == Op.OUTPUT, 0] = Op.STORE
    return replace(program, ops=ops, memory=program.outputs)
