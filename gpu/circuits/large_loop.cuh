// A block takes ACROSS words of 32 lanes through the steps of a large loop. large_loop.py writes in the routines.
//
// The state is CELLS rows of ACROSS words: the flip-flops, then the slots. Where a call may read a flip-flop that
// another has just changed, the flip-flops have a second copy, and the steps write to the two in turn.

typedef u32 Value;

const int ROW_BYTES = 4 * ACROSS;

// Where each kind of row starts, at one step. A call's arguments count bytes from there.
struct Places {
    const char* given;
    char *made, *state;
    u32 now;  // the byte at which this step's copy of the flip-flops starts

    __device__ __forceinline__ u32& cell(u32 i, u32 first = 0) const { return *(u32*)(state + first + i); }
    __device__ __forceinline__ u32 load(u32 i) const { return *(const u32*)(given + i); }
    __device__ __forceinline__ u32 recall(u32 i) const { return cell(i, now); }
    __device__ __forceinline__ u32 recall_own(u32 i) const { return cell(i); }
    __device__ __forceinline__ u32 fetch(u32 i) const { return cell(i, FIRST_SLOT * ROW_BYTES); }
    __device__ __forceinline__ void store(u32 i, u32 value) const { *(u32*)(made - INPUTS * ROW_BYTES + i) = value; }
    __device__ __forceinline__ void keep(u32 i, u32 value) const { cell(i, SECOND_COPY * ROW_BYTES - now) = value; }
    __device__ __forceinline__ void keep_own(u32 i, u32 value) const { cell(i) = value; }
    __device__ __forceinline__ void put(u32 i, u32 value) const { cell(i, FIRST_SLOT * ROW_BYTES) = value; }
    __device__ __forceinline__ void next_step() { made += 4 * MADE, now = SECOND_COPY * ROW_BYTES - now; }
};

// The numbers that a thread of a resident loop holds in its registers, from the `first` on.
struct Held {
    const u32* registers;
    int first;

    __device__ __forceinline__ u32 operator[](int i) const {
        return IS_PAIRED ? registers[(first + i) / 2] >> 16 * ((first + i) % 2) & 0xffff : registers[first + i];
    }
};

ROUTINES

// `given` and `made` have the inputs and outputs by block, step, wire and word. `state` serves if shared memory can't.
extern "C" __global__ void __launch_bounds__(BLOCK_THREADS)
large_loop(const u32* __restrict__ given, u32* made, u32* state, u64* memory, const u32* __restrict__ calls,
           const u32* __restrict__ arguments, const u32* __restrict__ starts, u64 memory_words, u64 all_steps,
           u64 first_step, u32 steps) {
    const u32 column = threadIdx.x % ACROSS, helper = threadIdx.x / ACROSS, helpers = BLOCK_THREADS / ACROSS;
    const u32 block = blockIdx.x, word = block * ACROSS + column;
    given += (block * all_steps + first_step) * GIVEN;
    made += (block * all_steps + first_step) * MADE;
#if IS_SHARED
    __shared__ u32 shared[CELLS * ACROSS + IS_RESIDENT * GIVEN];
    state = shared;
#else
    state += (u64)blockIdx.x * CELLS * ACROSS;
#endif
    u32 *flip_flops = (u32*)memory + word, *own_state = state + column;
    const u32 own_rows = word < 2 * memory_words ? FLIP_FLOPS : 0;
    for (u32 i = helper; i < FLIP_FLOPS; i += helpers) own_state[i * ACROSS] = own_rows ? flip_flops[2 * memory_words * i] : 0;

#if IS_RESIDENT
    // Each step's inputs pass through shared memory. They are loaded a step ahead, so that nobody waits for them.
    const int AHEAD = (GIVEN + BLOCK_THREADS - 1) / BLOCK_THREADS;
    u32 held[HELD], ahead[AHEAD + 1], *inputs = shared + CELLS * ACROSS + threadIdx.x;
    Places at = {(char*)(shared + CELLS * ACROSS), (char*)made, (char*)shared, 0};
    given += threadIdx.x;
#pragma unroll
    for (int i = 0; i < HELD; i++) held[i] = arguments[i * BLOCK_THREADS + threadIdx.x];
#pragma unroll
    for (int i = 0; i < AHEAD; i++) ahead[i] = threadIdx.x < GIVEN - i * BLOCK_THREADS ? given[i * BLOCK_THREADS] : 0;
#pragma unroll 1
    for (u32 step = 0; step < steps; step++, at.next_step()) {
        if (step + 1 < steps) given += GIVEN;
#pragma unroll
        for (int i = 0; i < AHEAD; i++)
            if ((i + 1) * BLOCK_THREADS <= GIVEN || threadIdx.x < GIVEN % BLOCK_THREADS) {
                inputs[i * BLOCK_THREADS] = ahead[i];
                ahead[i] = given[i * BLOCK_THREADS];
            }
#pragma unroll
        for (int i = 0; i < HELD; i++) held[i] = pinned(held[i]);
        __syncthreads();
        TURNS
    }
#else
    Places at = {(const char*)(given + column), (char*)(made + column), (char*)own_state, 0};
    __syncthreads();
#pragma unroll 1
    for (u32 step = 0; step < steps; step++, at.given += 4 * GIVEN, at.next_step())
#pragma unroll 1
        for (u32 stage = 0; stage < STAGES; stage++) {
#pragma unroll 1
            for (u32 i = starts[stage] + helper; i < starts[stage + 1]; i += helpers) {
                const uint2 call = ((const uint2*)calls)[i];  // its routine's number, and where its arguments start
                switch (call.x) {
                    CASES
                }
            }
            __syncthreads();
        }
#endif
    for (u32 i = helper; i < own_rows; i += helpers) flip_flops[2 * memory_words * i] = own_state[i * ACROSS];
}
