// A table without feedback. gates.py writes in the routines, and says whether a Value is one word or two.

__device__ __forceinline__ u64 shifted(u64 now, u64 before, u32 places) {
    return now << places | before >> (64 - places);
}

__device__ __forceinline__ Cell shifted(Cell now, Cell before, u32 places) {
    return {shifted(now.first, before.first, places), shifted(now.second, before.second, places)};
}

// Where one thread's words lie in the first row and in the first slot.
struct Places {
    char *rows, *slots;
    u32 row_bytes, slot_bytes;

    __device__ __forceinline__ Value& row(u32 i) const { return *(Value*)(rows + (u64)i * row_bytes); }
    __device__ __forceinline__ Value& slot(u32 i) const { return *(Value*)(slots + (u64)i * slot_bytes); }
    __device__ __forceinline__ Value load(u32 i) const { return row(i); }
    __device__ __forceinline__ Value fetch(u32 i) const { return slot(i); }
    __device__ __forceinline__ void store(u32 i, Value value) const { row(i) = value; }
    __device__ __forceinline__ void put(u32 i, Value value) const { slot(i) = value; }
};

ROUTINES

// A block takes 2^across_bits neighbouring values of each row, and one of `shares` parts of each stage's calls.
// Blocks can't wait for one another, so a launch of several stages has one share. A call is its routine's number, and
// where its arguments start.
extern "C" __global__ void __launch_bounds__(256)
run_gates(u64* rows, u64* slots, const u32* __restrict__ calls, const u32* __restrict__ arguments,
          const u32* __restrict__ starts, u32 row_bytes, u32 slot_bytes, u32 first_word, u32 values, u32 across_bits,
          u32 first_stage, u32 last_stage, u32 shares) {
    const u32 value = (blockIdx.x / shares << across_bits) + (threadIdx.x & ((1u << across_bits) - 1));
    const u32 share = blockIdx.x % shares, helper = threadIdx.x >> across_bits, helpers = blockDim.x >> across_bits;
    const Places at = {(char*)((Value*)(rows + first_word) + value), (char*)((Value*)slots + value), row_bytes, slot_bytes};
#pragma unroll 1
    for (u32 stage = first_stage; stage < last_stage; stage++) {
        const u32 each = (starts[stage + 1] - starts[stage] + shares - 1) / shares;
        const u32 first = starts[stage] + share * each, last = min(first + each, starts[stage + 1]);
#pragma unroll 1
        for (u32 i = first + helper; i < last && value < values; i += helpers) {
            const uint2 call = ((const uint2*)calls)[i];
            switch (call.x) {
                CASES
            }
        }
        __syncthreads();
    }
}
