// Just enough CUDA for g++ to build a generated kernel unchanged. Each lane of a warp is a fiber, and the
// lanes take turns from one shuffle to the next.
#include <cstdlib>
#include <functional>
#include <ucontext.h>
#include <vector>

#define __device__
#define __global__
#define __forceinline__ inline
#define __noinline__ __attribute__((noinline))
#define __launch_bounds__(threads, blocks)
#define __align__(bytes) alignas(bytes)
#define __popcll __builtin_popcountll
#define __ffsll __builtin_ffsll

struct Dimension { unsigned x; };
static thread_local Dimension blockIdx, blockDim, threadIdx;
static thread_local ucontext_t scheduler, fibers[32];
static thread_local unsigned offered[2][32], shuffles[32];
static thread_local bool finished[32];
static thread_local std::function<void()> body;

template <typename T> T __ldg(const T* address) { return *address; }
inline void atomicAdd(unsigned long long* address, unsigned long long value) { *address += value; }

inline unsigned __shfl_down_sync(unsigned, unsigned value, int distance) {
    unsigned lane = threadIdx.x % 32, turn = shuffles[lane]++ % 2;
    offered[turn][lane] = value;
    swapcontext(&fibers[lane], &scheduler);
    return lane + distance < 32 ? offered[turn][lane + distance] : value;
}

// Returns false if the lanes of a warp didn't all reach the same shuffles, which a device doesn't forgive.
static bool run_grid(unsigned grid, unsigned threads, std::function<void()> kernel) {
    const size_t stack = 1 << 18;
    static thread_local std::vector<char> stacks(32 * stack);
    body = kernel;
    blockDim.x = threads;
    for (blockIdx.x = 0; blockIdx.x < grid; blockIdx.x++)
        for (unsigned warp = 0; warp < threads; warp += 32) {
            for (unsigned lane = 0; lane < 32; lane++) {
                getcontext(&fibers[lane]);
                fibers[lane].uc_stack.ss_sp = &stacks[lane * stack];
                fibers[lane].uc_stack.ss_size = stack;
                fibers[lane].uc_link = &scheduler;
                makecontext(&fibers[lane], [] { body(); finished[threadIdx.x % 32] = true; }, 0);
                shuffles[lane] = finished[lane] = 0;
            }
            while (!finished[0]) {
                for (threadIdx.x = warp; threadIdx.x < warp + 32; threadIdx.x++)
                    swapcontext(&scheduler, &fibers[threadIdx.x % 32]);
                for (unsigned lane = 0; lane < 32; lane++)
                    if (finished[lane] != finished[0]) return false;
            }
        }
    return true;
}
