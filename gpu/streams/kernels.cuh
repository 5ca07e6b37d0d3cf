// The operations of cpu_fallback/reference/streams.py. Threads share nothing.

__device__ __forceinline__ u64 thread_number() { return (u64)blockIdx.x * blockDim.x + threadIdx.x; }

// `sfc64` of stochastic/program/streams.py, seeded for one quad of one element.
struct Generator {
    u64 a, b, c, counter;

    __device__ __forceinline__ void seed(u64 key, u64 identity, u64 element) {
        Cell low = random_pair(key, identity, element, ROUND_UNIFORM);
        Cell high = random_pair(key, identity, element, ROUND_UNIFORM + 1);
        a = low.first, b = low.second, c = high.first, counter = high.second;
    }

    __device__ __forceinline__ u64 next_word() {
        u64 word = a + b + counter++;
        a = b ^ b >> 11;
        b = c + (c << 3);
        c = (c << 24 | c >> 40) + word;
        return word;
    }
};

// Digit r of a Sobol or LFSR source's numbers in one word.
__device__ __forceinline__ u64 linear_digit(u32 kind, const u64* record, const u64* lfsr_planes, u64 word, u32 r) {
    if (kind == KIND_SOBOL) {
        u64 parity = __popcll(word & __ldg(record + 2 * r)) & 1;
        return ~(__ldg(record + 2 * r + 1) ^ (0 - parity));
    }
    u64 digit = ~0ull;
#pragma unroll 1
    for (u64 terms = __ldg(record + word / BLOCK_WORDS); terms; terms &= terms - 1)
        digit ^= __ldg(lfsr_planes + (__ffsll(terms) - 1 + r) * BLOCK_WORDS + word % BLOCK_WORDS);
    return digit;
}

// Thread i takes quad i % 2^quad_bits of row i / 2^quad_bits, since a shift is cheaper than a 64-bit division.
extern "C" __global__ void __launch_bounds__(128)
below(u64* out, const i64* thresholds, const u64* records, const u64* lfsr_planes, u64 rows, u64 words, u64 stride,
      u64 key, u64 identity, u32 kind, u32 quad_bits) {
    u64 row = thread_number() >> quad_bits, quad = thread_number() - (row << quad_bits), first = QUAD * quad;
    if (row >= rows || first >= words) return;
    const u64* record = records + row * stride;
    Generator generator = {};
    if (kind == KIND_RANDOM) generator.seed(key, identity + quad, __ldg(record));
    u64 threshold = thresholds[row], less[QUAD], tied[QUAD];
#pragma unroll
    for (int j = 0; j < QUAD; j++) {
        less[j] = 0 - (threshold >> NUMBER_DIGITS);
        tied[j] = first + j < words ? ~less[j] : 0;
    }
    u64 rest = threshold << (64 - NUMBER_DIGITS), any_tied = tied[0];
#pragma unroll 1
    for (u32 r = 0; rest && any_tied; r++, rest <<= 1) {
        u64 theirs = 0 - (rest >> 63);
        any_tied = 0;
#pragma unroll
        for (int j = 0; j < QUAD; j++) {
            u64 digit =
                kind == KIND_RANDOM ? generator.next_word() : linear_digit(kind, record, lfsr_planes, first + j, r);
            u64 settled = tied[j] & (digit ^ theirs);
            less[j] |= settled & theirs;
            any_tied |= tied[j] ^= settled;
        }
    }
#pragma unroll
    for (int j = 0; j < QUAD; j++)
        if (first + j < words) out[row * words + first + j] = less[j];
}

// A thread counts one word's positions. It adds inputs `start` to `stop` - 1 to the count in `out`, whose lowest
// digits it keeps in registers.
extern "C" __global__ void __launch_bounds__(128)
add(u64* out, const u64* plane, u64 outer, u64 count, u64 inner, u64 start, u64 stop, u32 digits, u32 word_bits) {
    const int in_registers = 10;
    u64 row = thread_number() >> word_bits, word = thread_number() - (row << word_bits);
    if (row >= outer || word >= inner) return;
    plane += row * count * inner + word;
    out += row * inner + word;
    u64 low[in_registers];
#pragma unroll
    for (int digit = 0; digit < in_registers; digit++) low[digit] = digit < digits ? out[digit * outer * inner] : 0;
#pragma unroll 1
    for (u64 i = start; i < stop; i++) {
        u64 carry = __ldg(plane + i * inner);
#pragma unroll
        for (int digit = 0; digit < in_registers; digit++) {
            low[digit] ^= carry;
            carry &= ~low[digit];
        }
        for (u64* high = out + in_registers * outer * inner; carry; high += outer * inner) {
            *high ^= carry;
            carry &= ~*high;
        }
    }
#pragma unroll
    for (int digit = 0; digit < in_registers; digit++)
        if (digit < digits) out[digit * outer * inner] = low[digit];
}
