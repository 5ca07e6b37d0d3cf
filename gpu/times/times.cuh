// The operations on failure times, step by step as in cpu_fallback/reference/times.py. A thread carries the four
// positions of one Philox cell. `real` is float or double, and `whole` is the signed integer of the same size.

struct __align__(16) Times {
    real at[4];
};

#define EACH(expression) \
    Times result; \
    _Pragma("unroll") for (int i = 0; i < 4; i++) result.at[i] = (expression); \
    return result

template <typename To, typename From> __device__ __forceinline__ To recast(From value) {
    union {
        From from;
        To to;
    } both = {value};
    return both.to;
}

// What a thread needs to know of its launch.
struct Place {
    const u64* data;
    u64 key, cell;
    u64 start, stop;  // the positions that count
    u64* counts;      // the copy of the outputs that this thread adds to
    real* kept;

    __device__ __forceinline__ u64 position(int i) const {
        return cell / 64 * STRIP + cell % 64 * 2 + i / 2 * (STRIP / 2) + i % 2;
    }
    __device__ __forceinline__ bool counted(int i) const { return start <= position(i) && position(i) < stop; }
    __device__ __forceinline__ real number(u32 index) const { return recast<real>((whole)data[index]); }
};

__device__ __forceinline__ int word_of(Cell pair, int i) { return (int)((i < 2 ? pair.first : pair.second) >> i % 2 * 32); }
__device__ __forceinline__ bool is_near_end(int word) { return (u32)word + NEAR_END < 2 * NEAR_END; }

__device__ __forceinline__ float exponential(float s) {
    const int bits = recast<int>(s < 0 ? s + 1 : s), exponent = (bits - ROOT_OF_HALF) >> MANTISSA_BITS;
    const float x = exponent == 0 ? s : recast<float>(bits - exponent * (1 << MANTISSA_BITS)) - 1;
    const float z = __fdiv_rn(x, x + 2), square = z * z;
    return (float)exponent * MINUS_LN_2 + ((square * QUINTIC + CUBIC) * square - 2) * z;
}

__device__ __forceinline__ float finer(int word, int more) {
    const float size = (float)(word ^ word >> 31) + (float)(int)((u32)more >> 1 | 1) * 0x1p-31f;
    return word < 0 ? -size : size;
}

// The four random words as signed fractions.
__device__ __forceinline__ Times fractions(u64 key, u64 identity, u64 cell) {
    const Cell pair = random_pair(key, identity, cell, FIRST_ROUND);
    float words[4];
    bool any_near_end = false;
#pragma unroll
    for (int i = 0; i < 4; i++) {
        words[i] = (float)word_of(pair, i);
        any_near_end |= is_near_end(word_of(pair, i));
    }
    if (any_near_end) {
        const Cell more = random_pair(key, identity, cell, SECOND_ROUND);
#pragma unroll
        for (int i = 0; i < 4; i++)
            if (is_near_end(word_of(pair, i))) words[i] = finer(word_of(pair, i), word_of(more, i));
    }
    EACH((real)(words[i] * 0x1p-32f));
}

__device__ __noinline__ Times draw(u64 key, u64 identity, u64 cell, real scale) {
    const Times s = fractions(key, identity, cell);
    EACH((real)exponential((float)s.at[i]) * scale);
}

__device__ __forceinline__ float mirrored(real x) { return recast<float>(2 * HALF - recast<int>((float)x)); }

__device__ __noinline__ Times rank(u64 key, u64 identity, u64 cell) {
    const Times s = fractions(key, identity, cell);
    EACH(s.at[i] < 0 ? -s.at[i] : (real)mirrored(s.at[i]));
}

__device__ __noinline__ Times hazard(Times rank, real scale) {
    EACH((real)exponential(rank.at[i] < (real)0.5 ? -(float)rank.at[i] : mirrored(rank.at[i])) * scale);
}

__device__ __forceinline__ real lesser(real a, real b) { return a < b ? a : b; }
__device__ __forceinline__ real greater(real a, real b) { return a > b ? a : b; }
__device__ __forceinline__ real stepped(real time, int steps) {
    const whole bits = recast<whole>(time) + steps;
    return recast<real>(bits < NEVER_BITS ? bits : NEVER_BITS);
}

__device__ __forceinline__ Times constant(real value) { EACH(value); }
__device__ __forceinline__ Times earlier(Times a, Times b) { EACH(lesser(a.at[i], b.at[i])); }
__device__ __forceinline__ Times later(Times a, Times b) { EACH(greater(a.at[i], b.at[i])); }
__device__ __forceinline__ Times add(Times a, Times b) {
    EACH(b.at[i] > 0 ? greater(a.at[i] + b.at[i], stepped(a.at[i], 1)) : a.at[i]);
}
__device__ __forceinline__ Times minus(Times a, Times b) { EACH(a.at[i] > b.at[i] ? a.at[i] - b.at[i] : 0); }
__device__ __forceinline__ Times scaled(Times a, real factor) { EACH(a.at[i] * factor); }
__device__ __forceinline__ Times after(Times a, int steps) { EACH(stepped(greater(a.at[i], INSTANT), steps)); }
__device__ __forceinline__ Times choose(Times a, Times b, Times c, Times d) {
    EACH(a.at[i] <= b.at[i] ? c.at[i] : d.at[i]);
}

__device__ __forceinline__ real interpolate(const u64* table, real argument) {
    const u32 place = min(max(recast<int>((float)argument), TABLE_FIRST), TABLE_LAST) - TABLE_FIRST;
    const u64 header = table[place >> MANTISSA_BITS];
    const u32 shift = header & 255, piece = (u32)(header >> 8) + (place % (1 << MANTISSA_BITS) >> shift);
    const real* line = (const real*)(table + TABLE_OCTAVES) + 2 * piece;
    return line[0] + line[1] * (real)(int)(place - (place >> shift << shift));
}
__device__ __noinline__ Times look_up(const u64* table, Times a) { EACH(interpolate(table, a.at[i])); }

// Finds the answer's bits from the top down: a bit stays if the inputs that last so long weigh enough.
__device__ __forceinline__ Times quorum(const u64* record, const Times* slots, u64 stride) {
    whole found[4] = {};
    for (whole bit = (whole)1 << (8 * sizeof(whole) - 2); bit; bit >>= 1) {
        u64 weight[4] = {};
        for (const u64* vote = record + 2; vote < record + 2 + 2 * record[0]; vote += 2) {
            const Times input = slots[vote[0] * stride];
#pragma unroll
            for (int i = 0; i < 4; i++) weight[i] += recast<whole>(input.at[i]) >= (found[i] | bit) ? vote[1] : 0;
        }
#pragma unroll
        for (int i = 0; i < 4; i++) found[i] |= weight[i] >= record[1] ? bit : 0;
    }
    EACH(recast<real>(found[i]));
}

__device__ __forceinline__ void count(const Place& place, u32 output, Times a, real limit) {
    u32 ones = 0;
#pragma unroll
    for (int i = 0; i < 4; i++) ones += __popc(__ballot_sync(0xffffffffu, place.counted(i) && a.at[i] <= limit));
    if (threadIdx.x % 32 == 0 && ones) atomicAdd(place.counts + output, (u64)ones);
}

__device__ __forceinline__ void record(const Place& place, u32 output, Times a, real origin, real scale, u32 shift) {
#pragma unroll
    for (int i = 0; i < 4; i++) {
        if (!place.counted(i)) continue;
        u32 bits = recast<u32>((float)((a.at[i] - origin) * scale));
        if ((bits & 0x7fffffffu) < LEAST_RECORDED_BITS) bits = 0;
        u64* bin = place.counts + output + (bits >> shift);
        const u32 dropped = bits - (bits >> shift << shift);
        atomicAdd(bin, (u64)1);
        if (dropped) atomicAdd(bin + (1u << (32 - shift)), (u64)dropped);
    }
}

__device__ __forceinline__ void keep(const Place& place, u32 row, Times a) {
#pragma unroll
    for (int i = 0; i < 4; i++)
        if (place.counted(i)) place.kept[row * (place.stop - place.start) + place.position(i) - place.start] = a.at[i];
}
