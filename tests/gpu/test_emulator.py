"""The emulator and the host build, held to NumPy's arithmetic on small kernels."""

import numpy as np
import pytest
from stochastic.backends.gpu.library import library

from stochastic.core.engine.backends import open_backend
from tests.gpu.emulator.threads import EmulationError

N = 256


def run_kernel(body, *inputs, rows=1, dtype=np.uint64, before=""):
    """Runs `body` in N threads, with i the thread's number, x and y its inputs, and `out` of `rows` by N zeros."""
    kind = {np.uint64: "u64", np.float32: "float"}[dtype]
    source = f"""{library()}{before}
    extern "C" __global__ void __launch_bounds__(128) f(const {kind}* in, {kind}* out) {{
        const u32 i = blockIdx.x * blockDim.x + threadIdx.x, N = {N};
        const {kind} x = in[i], y = in[N + i];
        {body}
    }}"""
    backend = open_backend("gpu")
    out = backend.arrays.zeros((rows, N), dtype)
    backend.function(source, "f")(N, **{"in": np.array(inputs or np.zeros((2, N)), dtype), "out": out})
    return backend.to_host(out)


def check_expressions(cases, x, y, before=""):
    body = "".join(f"out[{row} * N + i] = {text};\n" for row, text in enumerate(cases))
    found = run_kernel(body, x, y, rows=len(cases), dtype=x.dtype.type, before=before)
    for row, (text, expected) in zip(found, cases.items(), strict=True):
        assert np.array_equal(row, np.asarray(expected).astype(x.dtype)), text


def random_words():
    """Of every size, so that carries, leading zeros and both paths of a division all occur."""
    rng = np.random.default_rng(1)
    return rng.integers(2**64, size=(2, N), dtype=np.uint64) >> rng.integers(64, size=(2, N), dtype=np.uint64) | 1


def test_integer_instructions_give_numpy_s_values(any_gpu):
    x, y = random_words()
    a, b = x.astype(np.uint32), y.astype(np.uint32)
    cases = {
        "x + y * 8 - 3": x + y * 8 - 3,
        "x * y": x * y,
        "__umul64hi(x, y)": np.array([int(p) * int(q) >> 64 for p, q in zip(x, y, strict=True)], np.uint64),
        "x / y": x // y,
        "(u32)x % (u32)y": a % b,
        "(int)x / (int)y": np.trunc(a.view(np.int32) / b.view(np.int32)).astype(np.int64),
        "x << y % 64 ^ x >> y % 61": x << y % 64 ^ x >> y % 61,
        "(i64)~x >> y % 64": (~x).view(np.int64) >> (y % 64).astype(np.int64),
        "x < y ? x & ~y : x | y": np.where(x < y, x & ~y, x | y),
        "min((int)x, (int)y)": np.minimum(a.view(np.int32), b.view(np.int32)),
        "__popcll(x) + 100 * __clzll(x)": [int(p).bit_count() + 100 * (64 - int(p).bit_length()) for p in x],
        "__ffsll(x - 1)": [((int(p) - 1) & (1 - int(p))).bit_length() for p in x],
        "__brev(x)": [int(f"{p:032b}"[::-1], 2) for p in a],
        "__byte_perm(x, y, 0x5410)": a & 0xFFFF | b << 16,
        "(short)x + (signed char)y": x.astype(np.int16).astype(int) + y.astype(np.int8),
        "TABLE[y % 3]": np.array([5, 7, 11])[y % 3],
    }
    check_expressions(cases, x, y, before="__constant__ u32 TABLE[3] = {5, 7, 11};")


def test_float_instructions_round_as_numpy_does(any_gpu):
    rng = np.random.default_rng(2)
    x, y = (rng.standard_normal((2, N)) * 10.0 ** rng.integers(-17, 17, (2, N))).astype(np.float32)
    cases = {
        "x * y + x": x * y + x,
        "x / y": x / y,
        "sqrtf(fabsf(x))": np.sqrt(np.abs(x)),
        "fminf(x, y) - fmaxf(x, 0.1f)": np.minimum(x, y) - np.maximum(x, np.float32(0.1)),
        "x < y ? floorf(x) : -y": np.where(x < y, np.floor(x), -y),
        "x >= y": x >= y,
        "(i64)x / 3": np.trunc(x).astype(np.int64) // 3 + (np.trunc(x).astype(np.int64) % 3 != 0) * (x < 0),
        "(u32)fminf(fabsf(y), 1e9f) + 1": np.minimum(np.abs(y), 1e9).astype(np.uint32) + 1,
        "__float_as_int(x)": x.view(np.int32),
    }
    check_expressions(cases, x, y)


def test_lanes_exchange_values(any_gpu):
    x, y = random_words()
    i = np.arange(N)
    cases = {
        "__shfl_sync(~0u, x, y % 32)": x[i // 32 * 32 + (y % 32).astype(int)],
        "__shfl_xor_sync(~0u, x, 5)": x[i ^ 5],
        "__shfl_up_sync(~0u, x, 3)": x[np.where(i % 32 < 3, i, i - 3)],
        "__shfl_down_sync(~0u, x, 3)": x[np.where(i % 32 > 28, i, i + 3)],
        "__ballot_sync(~0u, x < y)": np.repeat((x < y).reshape(-1, 32) @ 2 ** np.arange(32), 32),
        "__any_sync(~0u, i == 70) + 2 * __all_sync(~0u, i > 5)": (i // 32 == 2) + 2 * (i >= 32),
    }
    check_expressions(cases, x, y)


def test_shared_memory_local_arrays_and_atomics_make_a_histogram(any_gpu):
    x, y = random_words()
    body = """
        __shared__ u32 bins[128];
        __shared__ u64 sum;
        bins[threadIdx.x] = sum = 0;
        u32 own[40];
        for (int k = 0; k < 40; k++) own[k] = k * i;
        __syncthreads();
        for (u32 k = 0; k < y % 5; k++) atomicAdd(bins + x % 100, 1);
        atomicAdd(&sum, x);
        __syncthreads();
        atomicAdd(out + threadIdx.x, (u64)bins[threadIdx.x]);
        atomicMax(out + N, x);
        out[2 * N + i] = sum + own[y % 40];
        out[3 * N + atomicAdd(out + N + 1, 1ull)] = i;"""
    out = run_kernel(body, x, y, rows=4)
    assert np.array_equal(out[0], np.bincount((x % 100).astype(int), y % 5, N))
    assert out[1, 0] == x.max()
    assert np.array_equal(out[2], np.repeat(x.reshape(2, -1).sum(axis=1), 128) + y % 40 * np.arange(N, dtype=np.uint64))
    assert sorted(out[3]) == list(range(N))


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("out[i] = __double_as_longlong(__longlong_as_double(x) * 3.1);", "doesn't know the instruction DMUL"),
        ("out[i] = in[2 * N + 999999 * i];", "outside every array, in `LDG"),
        ("*(u64*)((u8*)out + 4 + x) = 1;", "misaligned"),
    ],
)
def test_what_the_emulator_cannot_run_is_named(emulated, body, message):
    with pytest.raises(EmulationError, match=message):
        run_kernel(body)


def test_a_warp_pays_for_its_slowest_lane(emulated):
    def cost(turns):
        body = "u64 z = y;\n#pragma unroll 1\nfor (u32 k = 0; k < (u32)x; k++) z = z * z + 1; out[i] = z;"
        before = emulated.slots()
        run_kernel(body, turns, np.ones(N))
        return emulated.slots() - before

    one_lane = np.where(np.arange(N) % 32 == 7, 10, 1)
    ten, twenty, thirty = (cost(np.full(N, turns)) for turns in (10, 20, 30))
    assert cost(one_lane) == ten
    assert thirty - twenty == twenty - ten >= 10 * N * 5
