// Adds the ones at positions `start` to `stop` - 1 of each row to that row's total. A row has `shares` threads, which
// take its quads in turn, from the one that holds `start`.

__device__ __forceinline__ u64 low_bits(i64 count) { return count <= 0 ? 0 : count < 64 ? (1ull << count) - 1 : ~0ull; }

extern "C" __global__ void __launch_bounds__(128)
add_ones(u64* totals, const u64* __restrict__ rows, u32 row_count, u32 words, u32 shares, i64 start, i64 stop) {
    const u32 thread = blockIdx.x * blockDim.x + threadIdx.x, row = thread / shares;
    if (row >= row_count) return;
    const Cell* own = (const Cell*)(rows + (u64)row * words);
    u32 ones = 0;
#pragma unroll 1
    for (i64 first = (start & -256) + 256 * (i64)(thread % shares); first < stop; first += 256 * (i64)shares) {
        const Cell low = own[first >> 7], high = own[(first >> 7) + 1];
        u64 quad[] = {low.first, low.second, high.first, high.second};
        if (first < start || first + 256 > stop)
#pragma unroll
            for (int j = 0; j < 4; j++) quad[j] &= low_bits(stop - first - 64 * j) & ~low_bits(start - first - 64 * j);
#pragma unroll
        for (int j = 0; j < 4; j++) ones += __popcll(quad[j]);
    }
    atomicAdd(totals + row, (u64)ones);
}
