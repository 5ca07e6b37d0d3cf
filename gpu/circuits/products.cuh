// A sum of products, in tiles. products.py writes in the logic of one term.
//
// A thread counts TILE_SIDE by TILE_SIDE outputs at the 64 positions of one word, so it uses each word that it loads
// several times. Neighbouring threads take the four words of a sector, and then a patch of neighbouring tiles, whose
// common lines they find in their block's cache.

const int TILE = TILE_SIDE * TILE_SIDE;
const int CHUNK_BITS = 4, CHUNK = 1 << CHUNK_BITS;  // So many terms are added up before the higher digits change.
const int RIGHT_TILES = (RIGHT_LINES + TILE_SIDE - 1) / TILE_SIDE;

__device__ __forceinline__ u64 term(const u64* left, const u64* right) {
    TERM
}

// One bit for each output of the tile, at each position.
struct Bits {
    u64 of[TILE];
};

// One line of one side. `rows` lists the row of each term and plane, and `words` is the thread's word in row 0.
struct Line {
    const u32* rows;
    const char* words;
    u32 row_bytes;

    template <int planes> __device__ __forceinline__ void load(int k, u64* into) const {
        const u32* aligned = (const u32*)__builtin_assume_aligned(rows, 16);
#pragma unroll
        for (int i = 0; i < planes; i++) into[i] = __ldg((const u64*)(words + (u64)aligned[k * planes + i] * row_bytes));
    }
};

struct Counter {
    Line left[TILE_SIDE], right[TILE_SIDE];
    Bits digits[DIGITS + CHUNK_BITS];

    __device__ __forceinline__ Bits terms(int k) const {
        u64 lefts[TILE_SIDE][LEFT_PLANES + 1], rights[TILE_SIDE][RIGHT_PLANES + 1];
        Bits made;
#pragma unroll
        for (int i = 0; i < TILE_SIDE; i++) left[i].load<LEFT_PLANES>(k, lefts[i]);
#pragma unroll
        for (int i = 0; i < TILE_SIDE; i++) right[i].load<RIGHT_PLANES>(k, rights[i]);
#pragma unroll
        for (int i = 0; i < TILE; i++) made.of[i] = term(lefts[i / TILE_SIDE], rights[i % TILE_SIDE]);
        return made;
    }

    // Adds 2^level terms to the digits below `level`, and gives what carries over. It takes one full adder for each
    // term. Terms from `count` on are left out.
    template <int level, int first, int count> __device__ __forceinline__ Bits carry() {
        if constexpr (first >= count) return {};
        else if constexpr (level == 0) return terms(first);
        else {
            Bits a = carry<level - 1, first, count>(), b = carry<level - 1, first + (1 << level - 1), count>();
#pragma unroll
            for (int i = 0; i < TILE; i++) {
                const u64 before = digits[level - 1].of[i];
                digits[level - 1].of[i] = three<PARITY>(before, a.of[i], b.of[i]);
                a.of[i] = three<MAJORITY>(before, a.of[i], b.of[i]);
            }
            return a;
        }
    }

    template <int count> __device__ __forceinline__ void add_next() {
        Bits carried = carry<CHUNK_BITS, 0, count>();
#pragma unroll
        for (int digit = CHUNK_BITS; digit < DIGITS; digit++)
#pragma unroll
            for (int i = 0; i < TILE; i++) {
                digits[digit].of[i] ^= carried.of[i];
                carried.of[i] &= ~digits[digit].of[i];
            }
#pragma unroll
        for (int i = 0; i < TILE_SIDE; i++) left[i].rows += CHUNK * LEFT_PLANES;
#pragma unroll
        for (int i = 0; i < TILE_SIDE; i++) right[i].rows += CHUNK * RIGHT_PLANES;
    }
};

// Takes the lowest digit off a number whose digits have mixed bases.
__device__ __forceinline__ u32 next_digit(u32& number, u32 base) {
    const u32 digit = number % base;
    number /= base;
    return digit;
}

// Copies `firsts[c]` to `firsts[c + 1]` - 1 read column c of the right side. Their left lines are laid end to end,
// and `left_patches` patches of `patch_left` tiles cover the most that any column has.
extern "C" __global__ void __launch_bounds__(256)
products(u64* rows, const u64* right_rows, const u32* __restrict__ left, const u32* __restrict__ right,
         const u32* __restrict__ outputs, const u32* __restrict__ firsts, u32 columns, u32 words,
         u32 left_bytes, u32 right_bytes, u32 patch_left, u32 left_patches, u32 first_thread) {
    u32 rest = first_thread + blockIdx.x * blockDim.x + threadIdx.x, word = next_digit(rest, 4);
    u32 right_tile = next_digit(rest, PATCH_RIGHT), left_tile = next_digit(rest, patch_left);
    right_tile += PATCH_RIGHT * next_digit(rest, (RIGHT_TILES + PATCH_RIGHT - 1) / PATCH_RIGHT);
    left_tile += patch_left * next_digit(rest, left_patches);
    const u32 batch = next_digit(rest, BATCHES), column = next_digit(rest, columns);
    word += 4 * rest;
    const u32 left_lines = (firsts[column + 1] - firsts[column]) * LEFT_LINES;
    if (word >= words || right_tile >= RIGHT_TILES || left_tile * TILE_SIDE >= left_lines) return;

    // A tile that reaches past the last line repeats that line, and so stores the same counts twice.
    Counter counter = {};
    u32 left_line[TILE_SIDE], right_line[TILE_SIDE];
#pragma unroll
    for (int i = 0; i < TILE_SIDE; i++) {
        u32 line = min(left_tile * TILE_SIDE + i, left_lines - 1);
        left_line[i] = batch * LEFT_LINES + next_digit(line, LEFT_LINES);
        const u64* own = rows + (u64)(firsts[column] + line) * words + word;
        counter.left[i] = {left + (u64)left_line[i] * PADDED_TERMS * LEFT_PLANES, (const char*)own, left_bytes};
    }
#pragma unroll
    for (int i = 0; i < TILE_SIDE; i++) {
        right_line[i] = min(right_tile * TILE_SIDE + i, RIGHT_LINES - 1u);
        const u32* listed = right + (u64)(batch * RIGHT_LINES + right_line[i]) * PADDED_TERMS * RIGHT_PLANES;
        counter.right[i] = {listed, (const char*)(right_rows + (u64)column * words + word), right_bytes};
    }

#pragma unroll 1
    for (u32 chunk = 0; chunk < TERMS / CHUNK; chunk++) counter.add_next<CHUNK>();
    counter.add_next<TERMS % CHUNK>();

#pragma unroll
    for (int i = 0; i < TILE; i++) {
        const u32 row = outputs[left_line[i / TILE_SIDE] * RIGHT_LINES + right_line[i % TILE_SIDE]];
        char* own = (char*)counter.left[i / TILE_SIDE].words;
#pragma unroll
        for (int digit = 0; digit < DIGITS; digit++) *(u64*)(own + (u64)(row + digit) * left_bytes) = counter.digits[digit].of[i];
    }
}
