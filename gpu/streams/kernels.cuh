// The operations of cpu_fallback/reference/streams.py. Threads share nothing.

__device__ __forceinline__ u64 thread_number() { return (u64)blockIdx.x * blockDim.x + threadIdx.x; }

// The numbers of one quad of one source. `digit` is called for r = 0, 1, ... and gives the quad's words.
struct Quad {
    const u64 *record, *table;
    u64 stride, key, identity, number;
};

// `sfc64` of core/program/streams.py.
struct RandomDigits {
    u64 a, b, c, counter;

    __device__ __forceinline__ RandomDigits(const Quad& quad) {
        Cell low = random_pair(quad.key, quad.identity + quad.number, __ldg(quad.record), ROUND_UNIFORM);
        Cell high = random_pair(quad.key, quad.identity + quad.number, __ldg(quad.record), ROUND_UNIFORM + 1);
        a = low.first, b = low.second, c = high.first, counter = high.second;
    }

    __device__ __forceinline__ void digit(u32, u64* words) {
#pragma unroll
        for (int j = 0; j < QUAD; j++) {
            words[j] = a + b + counter++;
            a = b ^ b >> 11;
            b = c + (c << 3);
            c = (c << 24 | c >> 40) + words[j];
        }
    }
};

struct SobolDigits {
    Quad quad;

    __device__ __forceinline__ SobolDigits(const Quad& quad) : quad(quad) {}

    __device__ __forceinline__ void digit(u32 r, u64* words) {
        const u64* plain = quad.table + __ldg(quad.record);
        u64 row = 0;
#pragma unroll 1
        for (u32 k = 0; k <= r && k + 2 < quad.stride; k++)
            if (k == r || __ldg(quad.record + 2 + k) >> r & 1) row ^= __ldg(plain + k);
        // The digit is linear in the position's bits: six give a pattern, and the others may invert it.
        u64 word = ((__popcll(row & quad.number * (64 * QUAD)) ^ __ldg(quad.record + 1) >> r) & 1) - 1;
#pragma unroll
        for (int bit = 0; bit < 6; bit++)
            if (row >> bit & 1) word ^= ~(~0ull / ((1ull << (1 << bit)) + 1));
#pragma unroll
        for (int j = 0; j < QUAD; j++) words[j] = word ^ (0 - (u64)(__popcll(row & 64 * j) & 1));
    }
};

struct LfsrDigits {
    const u64* planes;
    u64 state;

    __device__ __forceinline__ LfsrDigits(const Quad& quad)
        : planes(quad.table + LFSR_PLANES + QUAD * quad.number % BLOCK_WORDS), state(__ldg(quad.record)) {
        u32 width = (u32)quad.table[LFSR_WIDTH];
        u64 taps = quad.table[LFSR_TAPS];
        const u64* jumps = quad.table + LFSR_JUMPS;
        for (u64 rest = QUAD * quad.number / BLOCK_WORDS; rest; rest >>= 8, jumps += 256) {
            u64 jump = __ldg(jumps + rest % 256), product = 0;
#pragma unroll 1
            for (u32 i = 0; i < width; i++, jump <<= 1)
                product = product << 1 ^ (product >> 63 ? taps : 0) ^ (jump >> 63 ? state : 0);
            state = product;
        }
        state >>= 64 - width;
    }

    __device__ __forceinline__ void digit(u32 r, u64* words) {
#pragma unroll
        for (int j = 0; j < QUAD; j++) words[j] = ~0ull;
#pragma unroll 1
        for (u64 terms = state; terms; terms &= terms - 1)
#pragma unroll
            for (int j = 0; j < QUAD; j++) words[j] ^= __ldg(planes + (__ffsll(terms) - 1 + r) * BLOCK_WORDS + j);
    }
};

// core/program/draws/shuffle.py.
struct ShuffledDigits {
    u64 numbers[64 * QUAD];

    static __device__ __forceinline__ u64 hash(u64 part, u64 key) {
        u64 first = (u64)(u32)(part ^ key) * MULTIPLIER_0;
        u64 second = (u64)(u32)((first ^ key) >> 32 ^ first) * MULTIPLIER_1;
        return (u32)(second >> 32 ^ second);
    }

    __device__ __forceinline__ ShuffledDigits(const Quad& quad) {
        const u64 *table = quad.table, *keys = quad.record;
        u64 length = table[SHUFFLE_LENGTH], low_bits = table[SHUFFLE_LOW_BITS], highs = table[SHUFFLE_HIGHS];
#pragma unroll 1
        for (u32 t = 0; t < 64 * QUAD; t++) {
            u64 position = quad.number * (64 * QUAD) + t, rank = position < length ? position : 0;
            u64 high = rank >> low_bits, low = rank ^ high << low_bits;
            do {
#pragma unroll 1
                for (int i = 0; i < SHUFFLE_ROUNDS; i += 2) {
                    high += hash(low, __ldg(keys + i)) * highs >> 32;
                    if (high >= highs) high -= highs;
                    low ^= hash(high, __ldg(keys + i + 1)) << low_bits >> 32;
                }
            } while ((high << low_bits | low) >= length);
            numbers[t] = high * table[SHUFFLE_HIGH_STEP] + low * table[SHUFFLE_LOW_STEP] + keys[SHUFFLE_ROUNDS];
        }
    }

    __device__ __forceinline__ void digit(u32 r, u64* words) {
#pragma unroll
        for (int j = 0; j < QUAD; j++) {
            words[j] = 0;
#pragma unroll 1
            for (u32 t = 0; t < 64; t++) words[j] |= (numbers[64 * j + t] >> (NUMBER_DIGITS - 1 - r) & 1) << t;
        }
    }
};

// Stores as much of a quad as its row has `room` for, in two instructions where it can.
__device__ __forceinline__ void store_quad(u64* out, const u64* quad, u64 room) {
    if (room >= QUAD && (u64)out % sizeof(Cell) == 0) {
        ((Cell*)out)[0] = {quad[0], quad[1]};
        ((Cell*)out)[1] = {quad[2], quad[3]};
        return;
    }
#pragma unroll
    for (int j = 0; j < QUAD; j++)
        if (j < room) out[j] = quad[j];
}

// The kernels are compiled for one kind of numbers, whose struct is DIGITS_OF. A launch takes `quads` quads of each of
// `rows` rows, with a thread for each. A source has `each` rows, and they go in order unless the kernel `has_places`.
extern "C" __global__ void __launch_bounds__(128)
below(u64* out, const u64* records, const u64* table, u64 words, u64 stride, u64 key, u64 identity, u64 out_quad,
      u32 first_row, u32 rows, u64 first_quad, u32 quads, const i64* thresholds, const i64* places, u32 has_places,
      u32 each) {
    const u32 thread = blockIdx.x * blockDim.x + threadIdx.x, row = first_row + thread / quads;
    const u64 quad = first_quad + thread % quads, first = QUAD * quad;
    if (thread / quads >= rows) return;
    DIGITS_OF numbers(Quad{records + row / each * stride, table, stride, key, identity, out_quad + quad});
    u64 threshold = thresholds[row], less[QUAD], tied[QUAD], digit[QUAD];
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
        numbers.digit(r, digit);
#pragma unroll
        for (int j = 0; j < QUAD; j++) {
            u64 settled = tied[j] & (digit[j] ^ theirs);
            less[j] |= settled & theirs;
            any_tied |= tied[j] ^= settled;
        }
    }
    store_quad(out + (has_places ? places[row] : row) * words + first, less, words - first);
}

extern "C" __global__ void __launch_bounds__(128)
digits(u64* out, const u64* records, const u64* table, u64 words, u64 stride, u64 key, u64 identity, u64 out_quad,
       u32 first_row, u32 rows, u64 first_quad, u32 quads, u64 all_rows, u32 count) {
    const u32 thread = blockIdx.x * blockDim.x + threadIdx.x, row = first_row + thread / quads;
    const u64 quad = first_quad + thread % quads, first = QUAD * quad;
    if (thread / quads >= rows) return;
    DIGITS_OF numbers(Quad{records + row * stride, table, stride, key, identity, out_quad + quad});
    u64 digit[QUAD];
#pragma unroll 1
    for (u32 r = 0; r < count; r++) {
        numbers.digit(r, digit);
        store_quad(out + ((count - 1 - r) * all_rows + row) * words + first, digit, words - first);
    }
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
