// A thread takes one lane of a small loop through time. small_loop.py writes in the step and the flip-flops.
//
// A row has time along its bits, and a step needs one bit of each row. So the thread takes 32 positions of each wire,
// and transposes them in groups of wires. After that, a number's digits at one step are neighbouring bits.

__device__ __forceinline__ Number least(Number a, Number b) { return a < b ? a : b; }
__device__ __forceinline__ Number greatest(Number a, Number b) { return a < b ? b : a; }

// For a negative a, the quotient is the complement of its complement's.
template <u64 divisor> __device__ __forceinline__ Number floor_divide(Number a) {
    Number sign = a >> (8 * sizeof a - 1);
    if constexpr (divisor > (Unsigned)-1) return sign;
    else return (Unsigned)(a ^ sign) / (Unsigned)divisor ^ sign;
}

// Past the stream's end the bits may be anything, and so may an index.
__device__ __forceinline__ Number look_up(const Number* entries, u32 size, Number index) {
    return entries[(Unsigned)index < size ? index : 0];
}

// The flip-flops between two launches: a row for each, with a bit for each lane.
struct Memory {
    u32* own;  // the word of this warp's lanes in the first row
    u64 stride;

    __device__ __forceinline__ void recall(int flip_flop, Number& total, Number weight) const {
        if (own[flip_flop * stride] >> threadIdx.x % 32 & 1) total = (Unsigned)total + weight;
    }

    __device__ __forceinline__ void keep(int flip_flop, bool bit) const {
        u32 bits = __ballot_sync(0xffffffffu, bit);
        if (threadIdx.x % 32 == 0) own[flip_flop * stride] = bits;
    }
};

// The low bits of given[g] and made[g] are the wires of group g.
__device__ __forceinline__ void step(const u32* given, u32* made, Number* registers, const Number* tables) {
    STEP
}

// Transposes each square of `size` bits in `size` words: bit q * size + j of word i becomes bit q * size + i of word j.
template <int size> __device__ __forceinline__ void transpose(u32* words) {
#pragma unroll
    for (int distance = size / 2; distance; distance /= 2)
#pragma unroll
        for (int i = 0; i < size; i++) {
            if (i & distance) continue;
            u32 low = ~0u / ((1u << distance) + 1), a = words[i], b = words[i + distance];
            words[i] = distance == 8 ? __byte_perm(a, b, 0x6240) : three<MERGED>(low, a, b << distance);
            words[i + distance] = distance == 8 ? __byte_perm(a, b, 0x7351) : three<MERGED>(low, a >> distance, b);
        }
}

const int INPUT_GROUPS = (INPUTS + INPUT_GROUP - 1) / INPUT_GROUP;
const int OUTPUT_GROUPS = (OUTPUTS + OUTPUT_GROUP - 1) / OUTPUT_GROUP;

// Takes 32 steps. Both arrays have a word of positions for each wire, and `outputs` starts as zeros.
__device__ __forceinline__ void steps_of_word(u32* inputs, u32* outputs, Number* registers, const Number* tables) {
#pragma unroll
    for (int g = 0; g < INPUT_GROUPS; g++) transpose<INPUT_GROUP>(inputs + g * INPUT_GROUP);
#pragma unroll 1
    for (int done = 0; done < 32; done += UNROLLED) {
#pragma unroll
        for (int i = 0; i < OUTPUT_GROUPS * OUTPUT_GROUP; i++) outputs[i] >>= UNROLLED % 32;
#pragma unroll
        for (int t = 0; t < UNROLLED; t++) {
            u32 given[INPUT_GROUPS + 1], made[OUTPUT_GROUPS + 1] = {};
#pragma unroll
            for (int g = 0; g < INPUT_GROUPS; g++)
                given[g] = inputs[g * INPUT_GROUP + t % INPUT_GROUP] >> (t - t % INPUT_GROUP);
            step(given, made, registers, tables);
#pragma unroll
            for (int g = 0; g < OUTPUT_GROUPS; g++)
                outputs[g * OUTPUT_GROUP + t % OUTPUT_GROUP] |= made[g] << (32 - UNROLLED + t - t % OUTPUT_GROUP);
        }
#pragma unroll
        for (int i = 0; i < INPUT_GROUPS * INPUT_GROUP; i++) inputs[i] >>= UNROLLED % 32;
    }
#pragma unroll
    for (int g = 0; g < OUTPUT_GROUPS; g++) transpose<OUTPUT_GROUP>(outputs + g * OUTPUT_GROUP);
}

// The positions of a wire that a thread loads or stores with one instruction.
struct __align__(4 * PARTS) Piece {
    u32 parts[PARTS];
};

// `wires` has the window's row of each input and output, by element. The steps are rounded up to whole pieces.
extern "C" __global__ void __launch_bounds__(128)
small_loop(u64* rows, u64* memory, const u32* wires, const i64* entries, u32 elements, u32 copies, u32 words,
           u64 memory_words, u32 first_lane, u64 first_step, u32 steps) {
    __shared__ Number tables[ENTRIES + 1];
    for (int i = threadIdx.x; i < ENTRIES; i += blockDim.x) tables[i] = entries[i];
    if (ENTRIES) __syncthreads();

    // The last warp's spare threads repeat the last lane, and store nothing.
    u32 thread = first_lane + blockIdx.x * blockDim.x + threadIdx.x, lanes = elements * copies;
    if (thread / 32 * 32 >= lanes) return;
    u32 lane = thread < lanes ? thread : lanes - 1, element = lane / copies, row[INPUTS + OUTPUTS];
#pragma unroll
    for (int i = 0; i < INPUTS + OUTPUTS; i++) row[i] = __ldg(wires + i * elements + element) * copies + lane % copies;
    Number registers[REGISTERS] = {};
    const Memory flip_flops = {(u32*)memory + thread / 32, 2 * memory_words};
    RECALL_ALL

    Piece* now = (Piece*)rows + first_step / (32 * PARTS);
    const u32 row_pieces = 2 * words / PARTS;
#pragma unroll 1
    for (u32 done = 0; done < steps; done += 32 * PARTS, now++) {
        Piece pieces[INPUTS + OUTPUTS] = {};
#pragma unroll
        for (int i = 0; i < INPUTS; i++) pieces[i] = now[(u64)pinned(row[i]) * row_pieces];
#pragma unroll 1
        for (int part = 0; part < PARTS; part++) {
            u32 inputs[INPUT_GROUPS * INPUT_GROUP + 1] = {}, outputs[OUTPUT_GROUPS * OUTPUT_GROUP + 1] = {};
#pragma unroll
            for (int i = 0; i < INPUTS; i++) inputs[i] = pieces[i].parts[0];
            steps_of_word(inputs, outputs, registers, tables);
            // Registers can't be indexed, so every part moves down by one, and the new outputs enter at the top.
#pragma unroll
            for (int i = 0; i < INPUTS + OUTPUTS; i++) {
#pragma unroll
                for (int j = 1; j < PARTS; j++) pieces[i].parts[j - 1] = pieces[i].parts[j];
                if (i >= INPUTS) pieces[i].parts[PARTS - 1] = outputs[i - INPUTS];
            }
        }
#pragma unroll
        for (int i = INPUTS; i < INPUTS + OUTPUTS; i++)
            if (thread < lanes) now[(u64)row[i] * row_pieces] = pieces[i];
    }
    KEEP_ALL
}
