// The operations of cpu_fallback/reference/circuits.py. kernels.py writes in a case for each form of gate.

// A block takes 2^across_bits neighbouring words through all steps, and its threads share out each level's operations.
// At step t, row i of `rows` starts at word (i * all_steps + t) * words.
extern "C" __global__ void __launch_bounds__(128)
run_table(u64* rows, u64* memory, u64* values, const int* ops, const int* ends, u32 levels, u64 words, u64 first_word,
          u64 all_steps, u32 first_step, u32 last_step, u32 across_bits) {
    u32 column = threadIdx.x & ((1u << across_bits) - 1), helpers = blockDim.x >> across_bits;
    u64 word = first_word + ((u64)blockIdx.x << across_bits) + column;
    values += ((u64)blockIdx.x * __ldg(ends + levels - 1) << across_bits) + column;
#pragma unroll 1
    for (u32 step = first_step; step < last_step; step++) {
        int start = 0;
#pragma unroll 1
        for (u32 level = 0; level < levels; level++) {
            int end = __ldg(ends + level);
#pragma unroll 1
            for (int i = start + (threadIdx.x >> across_bits); i < end && word < words; i += helpers) {
                const int* op = ops + 4 * (u64)i;
                u32 code = __ldg(op), x = __ldg(op + 1), y = __ldg(op + 2), z = __ldg(op + 3);
                u64 result = 0;
                if (code == CODE_LOAD) result = rows[(x * all_steps + step) * words + word];
                else if (code == CODE_RECALL) result = memory[x * words + word];
                else if (code != CODE_ZERO) {
                    u64 a = values[(u64)x << across_bits];
                    if (code == CODE_STORE) rows[(y * all_steps + step) * words + word] = z ? ~a : a;
                    else if (code == CODE_KEEP) memory[y * words + word] = z ? ~a : a;
                    else if (code == CODE_SHIFT) result = a << z | values[(u64)y << across_bits] >> (64 - z);
                    else {
                        u64 b = values[(u64)y << across_bits], c = values[(u64)z << across_bits];
                        FORM_CASES
                    }
                }
                values[(u64)i << across_bits] = result;
            }
            start = end;
            __syncthreads();
        }
    }
}

// Moves bits between a window's rows, which have time along the word, and `by_step`, which has lanes along it.
// A thread makes one word. The grid's size is a power of two in `lane_words` and in the window's `words`.
extern "C" __global__ void __launch_bounds__(128)
to_steps(u64* by_step, const u64* rows, const int* lane_rows, u64 wires, u64 lanes, u64 words, u32 lane_word_bits,
         u32 word_bits) {
    u64 thread = (u64)blockIdx.x * blockDim.x + threadIdx.x, lane_words = (lanes + 63) >> 6;
    u64 bit = thread & 63, lane_word = thread >> 6 & ((1ull << lane_word_bits) - 1);
    u64 word = thread >> (6 + lane_word_bits) & ((1ull << word_bits) - 1), wire = thread >> (6 + lane_word_bits + word_bits);
    if (wire >= wires || word >= words || lane_word >= lane_words) return;
    u64 made = 0;
#pragma unroll 1
    for (u64 lane = 64 * lane_word; lane < lanes && lane < 64 * lane_word + 64; lane++)
        made |= (__ldg(rows + __ldg(lane_rows + wire * lanes + lane) * words + word) >> bit & 1) << (lane & 63);
    by_step[((wire * words + word) * 64 + bit) * lane_words + lane_word] = made;
}

extern "C" __global__ void __launch_bounds__(128)
to_rows(const u64* by_step, u64* rows, const int* lane_rows, u64 first_wire, u64 wires, u64 lanes, u64 words,
        u32 lane_word_bits, u32 word_bits) {
    u64 thread = (u64)blockIdx.x * blockDim.x + threadIdx.x, lane_words = (lanes + 63) >> 6;
    u64 lane = thread & ((64ull << lane_word_bits) - 1), word = thread >> (6 + lane_word_bits) & ((1ull << word_bits) - 1);
    u64 wire = first_wire + (thread >> (6 + lane_word_bits + word_bits));
    if (wire >= wires || word >= words || lane >= lanes) return;
    u64 made = 0;
#pragma unroll 1
    for (u64 bit = 0; bit < 64; bit++)
        made |= (__ldg(by_step + ((wire * words + word) * 64 + bit) * lane_words + (lane >> 6)) >> (lane & 63) & 1) << bit;
    rows[__ldg(lane_rows + wire * lanes + lane) * words + word] = made;
}
