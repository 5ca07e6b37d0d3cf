// A block takes ACROSS words of 32 lanes through the steps of a large loop. large_loop.py writes in the routines.
//
// The state is CELLS rows of ACROSS words: the flip-flops, then the slots. Where a call may read a flip-flop that
// another has just changed, the flip-flops have a second copy, and the steps write to the two in turn.

typedef u32 Value;

// Where one thread's word lies in each kind of row, at one step.
struct Places {
    const u32* given;
    u32 *made, *state;
    u32 now;  // the row at which this step's copy of the flip-flops starts

    __device__ __forceinline__ u32& cell(u32 i) const { return state[i * ACROSS]; }
    __device__ __forceinline__ u32 load(u32 i) const { return given[i * ACROSS]; }
    __device__ __forceinline__ u32 recall(u32 i) const { return cell(now + i); }
    __device__ __forceinline__ u32 recall_own(u32 i) const { return cell(i); }
    __device__ __forceinline__ u32 fetch(u32 i) const { return cell(FLIP_FLOPS + SECOND_COPY + i); }
    __device__ __forceinline__ void store(u32 i, u32 value) const { made[(i - INPUTS) * ACROSS] = value; }
    __device__ __forceinline__ void keep(u32 i, u32 value) const { cell(SECOND_COPY - now + i) = value; }
    __device__ __forceinline__ void keep_own(u32 i, u32 value) const { cell(i) = value; }
    __device__ __forceinline__ void put(u32 i, u32 value) const { cell(FLIP_FLOPS + SECOND_COPY + i) = value; }
};

// The arguments that a thread of a resident loop holds, two in each register, from the `first` on.
struct Held {
    const u32* pairs;
    int first;

    __device__ __forceinline__ u32 operator[](int i) const {
        return pairs[(first + i) / 2] >> 16 * ((first + i) % 2) & 0xffff;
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
    Places at = {given + column, made + column, state + column, 0};
    u32* flip_flops = (u32*)memory + word;
    const bool has_lanes = word < 2 * memory_words;
    for (u32 i = helper; i < FLIP_FLOPS; i += helpers) at.cell(i) = has_lanes ? flip_flops[2 * memory_words * i] : 0;

#if IS_RESIDENT
    // Each step's inputs pass through shared memory. They are loaded a step ahead, so that nobody waits for them.
    const int AHEAD = (GIVEN + BLOCK_THREADS - 1) / BLOCK_THREADS;
    u32 held[HELD], ahead[AHEAD + 1], *inputs = shared + CELLS * ACROSS;
    at.given = inputs + column;
#pragma unroll
    for (int i = 0; i < HELD; i++) held[i] = arguments[i * helpers + helper];
#pragma unroll
    for (int i = 0, own = threadIdx.x; i < AHEAD; i++, own += BLOCK_THREADS) ahead[i] = own < GIVEN ? given[own] : 0;
#pragma unroll 1
    for (u32 step = 0; step < steps; step++, at.made += MADE, at.now = SECOND_COPY - at.now) {
        if (step + 1 < steps) given += GIVEN;
#pragma unroll
        for (int i = 0, own = threadIdx.x; i < AHEAD; i++, own += BLOCK_THREADS)
            if (own < GIVEN) inputs[own] = ahead[i], ahead[i] = given[own];
#pragma unroll
        for (int i = 0; i < HELD; i++) held[i] = pinned(held[i]);
        __syncthreads();
        TURNS
    }
#else
    __syncthreads();
#pragma unroll 1
    for (u32 step = 0; step < steps; step++, at.given += GIVEN, at.made += MADE, at.now = SECOND_COPY - at.now)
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
    for (u32 i = helper; i < FLIP_FLOPS && has_lanes; i += helpers) flip_flops[2 * memory_words * i] = at.cell(i);
}
