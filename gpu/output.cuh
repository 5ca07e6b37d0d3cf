// Where a thread is, and how it hands in an output. Threads share nothing but one atomic addition.

struct Launch {
    const u64* blocks;  // the blocks whose words are wanted; not read when counting
    u64 start, stop;    // the positions to count
    u32 items;          // blocks in this launch
    u32 rows;           // item i adds its counts to row i % rows; with 0 rows, the words are stored
    u32 outputs;
    u64* out;

    __device__ __forceinline__ u32 thread() const { return blockIdx.x * blockDim.x + threadIdx.x; }
    __device__ __forceinline__ u32 item() const { return thread() / 64; }
    __device__ __forceinline__ u64 cell() const {
        return (rows ? start / BLOCK + item() : blocks[item()]) * 64 + thread() % 64;
    }
};

// The bits of the word at position `first` that lie before position `end`.
__device__ __forceinline__ u64 bits_before(u64 end, u64 first) {
    return end <= first ? 0 : end - first >= 64 ? ~0ull : (1ull << (end - first)) - 1;
}

__device__ __noinline__ void output(Launch launch, u64 cell, u32 number, Cell value) {
    if (launch.rows == 0) {
        u64* words = launch.out + ((u64)number * launch.items + launch.item()) * BLOCK_WORDS + cell % 64;
        words[0] = value.first;
        words[64] = value.second;
        return;
    }
    u64 first = cell / 64 * BLOCK + cell % 64 * 64, second = first + BLOCK / 2;
    if (first < launch.start || second + 64 > launch.stop) {
        value.first &= bits_before(launch.stop, first) & ~bits_before(launch.start, first);
        value.second &= bits_before(launch.stop, second) & ~bits_before(launch.start, second);
    }
    u32 ones = __popcll(value.first) + __popcll(value.second);
#pragma unroll
    for (int distance = 16; distance; distance /= 2) ones += __shfl_down_sync(0xffffffffu, ones, distance);
    if (threadIdx.x % 32 == 0 && ones)
        atomicAdd(launch.out + (u64)(launch.item() % launch.rows) * launch.outputs + number, (u64)ones);
}
