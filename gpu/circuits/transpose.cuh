// Moves bits between a window's rows, which have time along the word, and `by_step`, which has 32 lanes along it.
//
// `by_step` has the axes (block of the loop, step, wire, word of lanes). A block here moves a tile: 8 neighbouring
// words at each of 256 steps. On the side of the rows each thread has one lane's 256 positions, and on the other side
// one step's 8 words. So every access to device memory is a whole sector of 32 bytes.

struct __align__(16) Sector {
    u32 words[8];
};

// Bit j of lane i becomes bit i of lane j. Each round exchanges one bit of i with that bit of j.
__device__ __forceinline__ u32 transposed(u32 word) {
#pragma unroll
    for (u32 distance = 16; distance; distance /= 2) {
        const bool is_upper = threadIdx.x & distance;
        const u32 low = ~0u / ((1u << distance) + 1), other = __shfl_xor_sync(0xffffffffu, word, distance);
        const u32 rotated = __funnelshift_l(other, other, is_upper ? 32 - distance : distance);
        word = three<MERGED>(is_upper ? ~low : low, word, rotated);
    }
    return word;
}

// One thread's sector on each side. `in_row` is null for padding, which has no wire or no lane.
struct Sectors {
    Sector *in_row, *in_step;
};

__device__ __forceinline__ Sectors sectors(const u32* by_step, const u64* rows, const u32* wires, u32 wire_count,
                                           u32 elements, u32 copies, u32 words, u32 across, u32 tiles, u32 quads,
                                           u32 first_quad) {
    const u32 tile = blockIdx.x % tiles, quad = blockIdx.x / tiles % quads, block = blockIdx.x / tiles / quads;
    const u32 word = 8 * tile + threadIdx.x / 32, wire = word / across;
    const u32 lane = 32 * (block * across + word % across) + threadIdx.x % 32;
    Sectors found = {nullptr, (Sector*)by_step + (256 * ((u64)block * quads + quad) + threadIdx.x) * tiles + tile};
    if (wire < wire_count && lane < elements * copies) {
        const u64 row = (u64)__ldg(wires + wire * elements + lane / copies) * copies + lane % copies;
        found.in_row = (Sector*)(rows + row * words) + first_quad + quad;
    }
    return found;
}

extern "C" __global__ void __launch_bounds__(256)
to_steps(u32* by_step, const u64* rows, const u32* wires, u32 wire_count, u32 elements, u32 copies, u32 words,
         u32 across, u32 tiles, u32 quads, u32 first_quad) {
    __shared__ u32 tile[8][256];
    const Sectors own = sectors(by_step, rows, wires, wire_count, elements, copies, words, across, tiles, quads, first_quad);
    Sector sector = {};
    if (own.in_row) sector = *own.in_row;
#pragma unroll
    for (int i = 0; i < 8; i++) tile[threadIdx.x / 32][32 * i + threadIdx.x % 32] = transposed(sector.words[i]);
    __syncthreads();
#pragma unroll
    for (int i = 0; i < 8; i++) sector.words[i] = tile[i][threadIdx.x];
    *own.in_step = sector;
}

extern "C" __global__ void __launch_bounds__(256)
to_rows(const u32* by_step, u64* rows, const u32* wires, u32 wire_count, u32 elements, u32 copies, u32 words,
        u32 across, u32 tiles, u32 quads, u32 first_quad) {
    __shared__ u32 tile[8][256];
    const Sectors own = sectors(by_step, rows, wires, wire_count, elements, copies, words, across, tiles, quads, first_quad);
    Sector sector = *own.in_step;
#pragma unroll
    for (int i = 0; i < 8; i++) tile[i][threadIdx.x] = sector.words[i];
    __syncthreads();
#pragma unroll
    for (int i = 0; i < 8; i++) sector.words[i] = transposed(tile[threadIdx.x / 32][32 * i + threadIdx.x % 32]);
    if (own.in_row) *own.in_row = sector;
}
