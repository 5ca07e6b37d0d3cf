// Just enough CUDA for g++ to build a kernel unchanged. Each thread of a block is a fiber, which runs until it
// must wait for others: at a shuffle, a vote or a barrier.
// It includes C headers only, since those of C++ would take most of each build's time.
#include <setjmp.h>
#include <stdlib.h>
#include <string.h>
#include <ucontext.h>

#define __device__
#define __global__
#define __constant__
#define __shared__ static thread_local
#define __forceinline__ inline
#define __noinline__ __attribute__((noinline))
#define __launch_bounds__(...)
#define __align__(bytes) alignas(bytes)

template <typename T> T min(T a, T b) { return b < a ? b : a; }
template <typename T> T max(T a, T b) { return a < b ? b : a; }
extern "C" float fminf(float, float), fmaxf(float, float), fabsf(float), sqrtf(float), floorf(float), ceilf(float);
extern "C" float truncf(float), rintf(float);

namespace host {

enum State { RUNNING, AT_WARP, AT_BLOCK, FINISHED };
const size_t STACK_BYTES = 1 << 18;

struct Fiber {
    void* stack;
    jmp_buf resume;
    State state;
    unsigned mask;               // the lanes that it waits for
    unsigned long long offered;  // to those lanes
};

static thread_local Fiber* fibers;
static thread_local unsigned current;
static thread_local jmp_buf scheduler;
static thread_local unsigned long long exchanged[1024];
static thread_local void (*kernel)(void**), **arguments;

// Fibers switch by _longjmp, since swapcontext makes a system call each time.
__noinline__ static void wait(State state) {
    fibers[current].state = state;
    if (!_setjmp(fibers[current].resume)) _longjmp(scheduler, 1);
}

static void fiber_main() {
    for (;;) {
        wait(FINISHED);
        kernel(arguments);
    }
}

__noinline__ static void resume() {
    if (_setjmp(scheduler)) return;
    Fiber& fiber = fibers[current];
    if (fiber.stack) _longjmp(fiber.resume, 1);
    fiber.stack = malloc(STACK_BYTES);
    ucontext_t context;
    getcontext(&context);
    context.uc_stack.ss_sp = fiber.stack;
    context.uc_stack.ss_size = STACK_BYTES;
    makecontext(&context, fiber_main, 0);
    setcontext(&context);
}

// Waits for the lanes of the mask, and returns what each lane of the warp offered.
static const unsigned long long* exchange(unsigned mask, unsigned long long value) {
    fibers[current].mask = mask;
    fibers[current].offered = value;
    wait(AT_WARP);
    return exchanged + current / 32 * 32;
}

// Lets a block's threads go on if they have all reached a barrier or finished. Returns whether there were any.
static bool release_block(unsigned threads) {
    bool any = false;
    for (unsigned i = 0; i < threads; i++)
        if (fibers[i].state < AT_BLOCK) return false;
    for (unsigned i = 0; i < threads; i++)
        if (fibers[i].state == AT_BLOCK) fibers[i].state = RUNNING, any = true;
    return any;
}

// The same for the lanes whose partners have all arrived or finished, in the warp that starts at this thread.
static bool release_lanes(unsigned warp) {
    bool any = false;
    for (unsigned i = warp; i < warp + 32; i++) {
        if (fibers[i].state != AT_WARP) continue;
        unsigned mask = fibers[i].mask;
        bool arrived = mask >> i % 32 & 1;
        for (unsigned lane = 0; lane < 32; lane++) {
            const Fiber& other = fibers[warp + lane];
            if (mask >> lane & 1) arrived &= other.state == FINISHED || (other.state == AT_WARP && other.mask == mask);
        }
        for (unsigned lane = 0; arrived && lane < 32; lane++) {
            Fiber& other = fibers[warp + lane];
            if (!(mask >> lane & 1)) continue;
            exchanged[warp + lane] = other.state == AT_WARP ? other.offered : 0xa5a5a5a5a5a5a5a4;
            if (other.state == AT_WARP) other.state = RUNNING, any = true;
        }
    }
    return any;
}

template <typename To, typename From> To bits_of(From value) {
    To result = 0;
    memcpy(&result, &value, min(sizeof result, sizeof value));
    return result;
}

template <typename T> T shuffle(unsigned mask, T value, unsigned lane) {
    return bits_of<T>(exchange(mask, bits_of<unsigned long long>(value))[lane < 32 ? lane : current % 32]);
}

template <typename T> T replace(T* address, T value) {
    T old = *address;
    *address = value;
    return old;
}

}  // namespace host

struct Dimension { unsigned x; };
static thread_local Dimension gridDim, blockIdx, blockDim, threadIdx;
struct alignas(8) uint2 { unsigned x, y; };
struct alignas(16) uint4 { unsigned x, y, z, w; };
struct alignas(16) float4 { float x, y, z, w; };
struct alignas(16) ulonglong2 { unsigned long long x, y; };

// Returns false if some threads wait for others that never come, which would hang a device. Blocks take their turns
// `stride` apart, and so do a block's warps and a warp's lanes. The stride must share no factor with their numbers.
// A warp runs all the way to the next barrier before another starts, so that it gets as far ahead as it could on a device.
static bool run_grid(unsigned grid, unsigned threads, long stride, void (*body)(void**), void** values) {
    using namespace host;
    kernel = body, arguments = values;
    gridDim.x = grid;
    blockDim.x = threads;
    if (!fibers) {
        fibers = (Fiber*)calloc(threads, sizeof(Fiber));
        for (current = 0; current < threads; current++) resume();
    }
    auto in_turn = [=](long turn, long count) { return ((turn * stride - (stride < 0)) % count + count) % count; };
    unsigned lanes[32];
    for (unsigned turn = 0; turn < 32; turn++) lanes[turn] = in_turn(turn, 32);
    for (unsigned block = 0; block < grid; block++) {
        blockIdx.x = in_turn(block, grid);
        for (unsigned i = 0; i < threads; i++) fibers[i].state = RUNNING;
        do {
            for (unsigned turn = 0; turn < threads / 32; turn++) {
                const unsigned warp = 32 * in_turn(turn, threads / 32);
                do {
                    for (unsigned lane = 0; lane < 32; lane++) {
                        threadIdx.x = current = warp + lanes[lane];
                        if (fibers[current].state == RUNNING) resume();
                    }
                } while (release_lanes(warp));
            }
        } while (release_block(threads));
        for (unsigned i = 0; i < threads; i++)
            if (fibers[i].state != FINISHED) return fibers = nullptr, false;
    }
    return true;
}

inline void __syncthreads() { host::wait(host::AT_BLOCK); }
inline void __syncwarp(unsigned mask = ~0u) { host::exchange(mask, 0); }
template <typename T> T __shfl_sync(unsigned mask, T x, unsigned lane) { return host::shuffle(mask, x, lane % 32); }
template <typename T> T __shfl_up_sync(unsigned mask, T x, unsigned n) { return host::shuffle(mask, x, threadIdx.x % 32 - n); }
template <typename T> T __shfl_down_sync(unsigned mask, T x, unsigned n) { return host::shuffle(mask, x, threadIdx.x % 32 + n); }
template <typename T> T __shfl_xor_sync(unsigned mask, T x, unsigned n) { return host::shuffle(mask, x, threadIdx.x % 32 ^ n); }

inline unsigned __ballot_sync(unsigned mask, bool vote) {
    const unsigned long long* votes = host::exchange(mask, vote);
    unsigned ballot = 0;
    for (int lane = 0; lane < 32; lane++) ballot |= (votes[lane] & 1) << lane;
    return ballot & mask;
}
inline bool __any_sync(unsigned mask, bool vote) { return __ballot_sync(mask, vote); }
inline bool __all_sync(unsigned mask, bool vote) { return !__ballot_sync(mask, !vote); }

// One fiber runs at a time, so every operation is atomic.
template <typename T, typename V> T atomicAdd(T* at, V x) { return host::replace<T>(at, *at + x); }
template <typename T, typename V> T atomicOr(T* at, V x) { return host::replace<T>(at, *at | x); }
template <typename T, typename V> T atomicAnd(T* at, V x) { return host::replace<T>(at, *at & x); }
template <typename T, typename V> T atomicXor(T* at, V x) { return host::replace<T>(at, *at ^ x); }
template <typename T, typename V> T atomicMin(T* at, V x) { return host::replace<T>(at, min<T>(*at, x)); }
template <typename T, typename V> T atomicMax(T* at, V x) { return host::replace<T>(at, max<T>(*at, x)); }
template <typename T, typename V> T atomicExch(T* at, V x) { return host::replace<T>(at, x); }

template <typename T> T __ldg(const T* address) { return *address; }
inline int __popc(unsigned x) { return __builtin_popcount(x); }
inline int __popcll(unsigned long long x) { return __builtin_popcountll(x); }
inline int __ffs(unsigned x) { return __builtin_ffs(x); }
inline int __ffsll(unsigned long long x) { return __builtin_ffsll(x); }
inline int __clz(unsigned x) { return x ? __builtin_clz(x) : 32; }
inline int __clzll(unsigned long long x) { return x ? __builtin_clzll(x) : 64; }
inline unsigned __umulhi(unsigned a, unsigned b) { return (unsigned long long)a * b >> 32; }
inline unsigned long long __umul64hi(unsigned long long a, unsigned long long b) { return (unsigned __int128)a * b >> 64; }
inline unsigned __brev(unsigned x) {
    unsigned reversed = 0;
    for (int i = 0; i < 32; i++) reversed |= (x >> i & 1) << (31 - i);
    return reversed;
}
inline unsigned long long __brevll(unsigned long long x) { return (unsigned long long)__brev(x) << 32 | __brev(x >> 32); }
inline unsigned __funnelshift_l(unsigned low, unsigned high, unsigned places) {
    return ((unsigned long long)high << 32 | low) << places % 32 >> 32;
}
inline unsigned __byte_perm(unsigned low, unsigned high, unsigned selector) {
    unsigned long long bytes = (unsigned long long)high << 32 | low;
    unsigned picked = 0;
    for (int i = 0; i < 4; i++) picked |= (bytes >> 8 * (selector >> 4 * i & 7) & 255) << 8 * i;
    return picked;
}

inline float __uint_as_float(unsigned x) { return host::bits_of<float>(x); }
inline float __int_as_float(int x) { return host::bits_of<float>(x); }
inline unsigned __float_as_uint(float x) { return host::bits_of<unsigned>(x); }
inline int __float_as_int(float x) { return host::bits_of<int>(x); }
inline float __fadd_rn(float a, float b) { return a + b; }
inline float __fsub_rn(float a, float b) { return a - b; }
inline float __fmul_rn(float a, float b) { return a * b; }
inline float __fdiv_rn(float a, float b) { return a / b; }
