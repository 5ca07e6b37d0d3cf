// Philox4x32-10, and the 128 positions that one thread carries. No header is needed, so NVRTC alone compiles it.

typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;
typedef unsigned long long u64;
typedef long long i64;

// Thread i of a block of positions holds its words i and 64 + i.
struct __align__(16) Cell {
    u64 first, second;
};

__device__ __forceinline__ Cell operator&(Cell a, Cell b) { return {a.first & b.first, a.second & b.second}; }
__device__ __forceinline__ Cell operator|(Cell a, Cell b) { return {a.first | b.first, a.second | b.second}; }
__device__ __forceinline__ Cell operator^(Cell a, Cell b) { return {a.first ^ b.first, a.second ^ b.second}; }
__device__ __forceinline__ Cell operator~(Cell a) { return {~a.first, ~a.second}; }
__device__ __forceinline__ Cell both(u64 word) { return {word, word}; }
__device__ __forceinline__ Cell every_bit(u64 bit) { return both(0 - (bit & 1)); }

// Keeps NVRTC from putting off the work for a value until its use. Its operands would all stay alive, and spill.
__device__ __forceinline__ Cell pinned(Cell value) {
#ifdef __CUDA_ARCH__
    asm volatile("" : "+l"(value.first), "+l"(value.second));
#endif
    return value;
}

// The same keeps NVRTC from working out before a loop all that follows from a value, each in a register of its own.
__device__ __forceinline__ u32 pinned(u32 value) {
#ifdef __CUDA_ARCH__
    asm volatile("" : "+r"(value));
#endif
    return value;
}

// Any function of three bits, at each position: bit 4a + 2b + c of the table. It is one instruction on a device,
// where NVRTC often makes two of plain C++.
template <int table> __device__ __forceinline__ u32 three(u32 a, u32 b, u32 c) {
    u32 made = 0;
#ifdef __CUDA_ARCH__
    asm("lop3.b32 %0, %1, %2, %3, %4;" : "=r"(made) : "r"(a), "r"(b), "r"(c), "n"(table));
#else
    for (int i = 0; i < 8; i++) made |= table >> i & 1 ? (i & 4 ? a : ~a) & (i & 2 ? b : ~b) & (i & 1 ? c : ~c) : 0;
#endif
    return made;
}

template <int table> __device__ __forceinline__ u64 three(u64 a, u64 b, u64 c) {
    return (u64)three<table>((u32)(a >> 32), (u32)(b >> 32), (u32)(c >> 32)) << 32 | three<table>((u32)a, (u32)b, (u32)c);
}

const int PARITY = 0x96, MAJORITY = 0xe8;
const int MERGED = 0xca;  // b where a has ones, and elsewhere c

struct Product {
    u32 low, high;
};

// One instruction on a device. From plain C++, NVRTC often makes two: it multiplies twice, or adds a zero.
__device__ __forceinline__ Product multiply(u32 a, u32 b) {
#ifdef __CUDA_ARCH__
    Product product;
    asm("{ .reg .u64 both; mul.wide.u32 both, %2, %3; mov.b64 {%0, %1}, both; }"
        : "=r"(product.low), "=r"(product.high)
        : "r"(a), "r"(b));
    return product;
#else
    return {a * b, (u32)((u64)a * b >> 32)};
#endif
}

__device__ __forceinline__ Cell random_pair(u64 key, u64 identity, u64 cell, u32 round) {
    u32 c0 = (u32)identity, c1 = (u32)cell, c2 = (u32)(identity >> 32);
    u32 c3 = (u32)(cell >> 32) | round << ROUND_SHIFT;
    u32 k0 = (u32)key, k1 = (u32)(key >> 32);
#pragma unroll
    for (int i = 0; i < PHILOX_ROUNDS; i++) {
        Product first = multiply(c0, MULTIPLIER_0), second = multiply(c2, MULTIPLIER_1);
        c0 = second.high ^ c1 ^ k0;
        c1 = second.low;
        c2 = first.high ^ c3 ^ k1;
        c3 = first.low;
        k0 += KEY_STEP_0;
        k1 += KEY_STEP_1;
    }
    return {(u64)c0 << 32 | c1, (u64)c2 << 32 | c3};
}

// The same out of line, for paths that are seldom taken.
__device__ __noinline__ Cell rare_pair(u64 key, u64 identity, u64 cell, u32 round) {
    return random_pair(key, identity, cell, round);
}
