// The draws of cpu_fallback/reference/single.py, for one thread's cell. They stay out of line and load their
// own records: inlined, a few hundred sources take minutes to compile and exhaust the registers.

__device__ __forceinline__ u32 poisson_count(const u64* thresholds, u64 uniform) {
    u32 count = 0;
#pragma unroll 1
    while (uniform < __ldg(thresholds + count)) count++;
    return count;
}

// The word with only this bit set, or 0 past the last. A device shifts in that way, but C++ leaves it undefined.
__device__ __forceinline__ u64 bit_at(u32 distance) {
#ifdef __CUDA_ARCH__
    u64 bit;
    asm("shl.b64 %0, 1, %1;" : "=l"(bit) : "r"(distance));
    return bit;
#else
    return distance < 64 ? 1ull << distance : 0;
#endif
}

// Sets the position, if it is in one of this cell's words.
__device__ __forceinline__ Cell with_position(Cell placed, u64 cell, u32 position) {
    u32 distance = (position ^ (u32)cell % 64 * 64) % BLOCK;  // below 64 if it is in the first
    return placed | Cell{bit_at(distance), bit_at(distance ^ BLOCK / 2)};
}

__device__ __noinline__ Cell place_in_block(u64 key, u64 identity, u64 cell, const u64* thresholds) {
    Cell pair = random_pair(key, identity, cell & ~63ull, ROUND_SPARSE), placed = both(0);
    u32 count = poisson_count(thresholds, pair.first);
#pragma unroll 1
    for (u32 field = 4; field < 4 + count; field++) {
        if (field % 8 == 0) pair = rare_pair(key, identity, cell & ~63ull, ROUND_SPARSE + field / 8);
        placed = with_position(placed, cell, (u32)((field & 4 ? pair.second : pair.first) >> 16 * (field % 4)));
    }
    return placed;
}

__device__ __noinline__ u64 escape(u64 key, u64 identity, u64 cell, bool second, const u64* thresholds) {
    Cell pair = rare_pair(key, identity, cell, ROUND_ESCAPE);
    u32 count = poisson_count(thresholds, second ? pair.second : pair.first);
    u64 placed = 0;
#pragma unroll 1
    for (u32 round = ROUND_ESCAPE + 1; count; round++) {
        pair = rare_pair(key, identity, cell, round);
        u64 places = second ? pair.second : pair.first;
        const u32 later = count - min(count, LATER_SLOTS);
#pragma unroll 1
        for (; count > later; count--, places >>= 6) placed |= 1ull << places % 64;
    }
    return placed;
}

// The two words' 16-bit choices of how many bits to place.
struct Choice {
    u32 first, second;
};

template <int SLOTS>
__device__ __forceinline__ Cell place(Cell placed, Cell places, Choice choice, const u64* cuts, u32 slots) {
#pragma unroll
    for (int k = 0; k < SLOTS; k++) {
        // Slots go in twos. The one past the last has the escapes' cut, and those words are made anew.
        if (k % 2 == 0 && k && k >= slots) break;
        u32 cut = __ldg((const u32*)(cuts + k));
        placed.first |= (u64)(choice.first < cut) << (places.first >> 6 * k) % 64;
        placed.second |= (u64)(choice.second < cut) << (places.second >> 6 * k) % 64;
    }
    return placed;
}

__device__ __noinline__ Cell later_word(u64 key, u64 identity, u64 cell, u32 word, Choice choice,
                                        const u64* cuts, u32 slots) {
    Cell places = random_pair(key, identity, cell, ROUND_PLACEMENT + word);
    return place<LATER_SLOTS>(both(0), places, choice, cuts, slots);
}

__device__ __noinline__ Cell bernoulli(const u64* data, u32 number, u64 key, u64 cell) {
    u64 identity = __ldg(data + 2 * number);
    const u64* record = data + __ldg(data + 2 * number + 1);
    const u64* cuts = record + FIELD_CUTS;
    u32 method = (u32)__ldg(record + FIELD_METHOD);
    Cell placed = both(0);
    if (method == METHOD_DENSE) {
        u32 slots = (u32)__ldg(record + FIELD_SLOTS);
        Cell places = random_pair(key, identity, cell, ROUND_PLACEMENT);
        Choice choice = {(u32)(places.first >> 48), (u32)(places.second >> 48)};
        placed = place<FIRST_SLOTS>(placed, places, choice, cuts, slots);
#pragma unroll 1
        for (u32 word = 1, k = FIRST_SLOTS; k < slots; word++, k += LATER_SLOTS)
            placed = placed | later_word(key, identity, cell, word, choice, cuts + k, slots - k);
        u32 cut = (u32)__ldg(cuts + slots);
        if (choice.first < cut) placed.first = escape(key, identity, cell, false, cuts + slots + 1);
        if (choice.second < cut) placed.second = escape(key, identity, cell, true, cuts + slots + 1);
    } else if (method == METHOD_SPARSE) {
        placed = place_in_block(key, identity, cell, cuts);
    }
    Cell dyadic = both(0);
    u32 digits = (u32)__ldg(record + FIELD_DIGITS);
#pragma unroll 1
    for (u32 digit = 0; digit < digits; digit++) {
        Cell word = rare_pair(key, identity, cell, ROUND_DYADIC + digit);
        dyadic = __ldg(record + FIELD_NUMERATOR) >> digit & 1 ? dyadic | word : dyadic & word;
    }
    return (dyadic | placed) ^ both(__ldg(record + FIELD_INVERT));
}

// Each of the next three gives binary digit r of a cell's random numbers, for r below `count()`.
struct UniformDigits {
    u64 key, identity, cell;

    __device__ __forceinline__ UniformDigits(const u64* data, u32 number, const u64*, u64 key, u64 cell)
        : key(key), identity(data[2 * number]), cell(cell) {}
    __device__ __forceinline__ u32 count() const { return 64; }
    __device__ __forceinline__ Cell operator()(u32 r) const {
        return random_pair(key, identity, cell, ROUND_UNIFORM + r);
    }
};

struct SobolDigits {
    const u64* entries;
    u64 word;

    __device__ __forceinline__ SobolDigits(const u64* data, u32 number, const u64*, u64, u64 cell)
        : entries(data + data[data[2 * number + 1] + 2]), word(cell / 64 * BLOCK_WORDS + cell % 64) {}
    __device__ __forceinline__ u32 count() const { return 64; }
    __device__ __forceinline__ Cell operator()(u32 r) const {
        u64 row = __ldg(entries + 2 * r);
        Cell parity = {0 - (u64)(__popcll(word & row) & 1), 0 - (u64)(__popcll((word + 64) & row) & 1)};
        return parity ^ both(__ldg(entries + 2 * r + 1));
    }
};

struct RegisterDigits {
    const u64* planes;
    u32 width;
    u64 state;  // at the start of the block

    __device__ __forceinline__ RegisterDigits(const u64* data, u32 number, const u64* table, u64, u64 cell)
        : planes(table + LFSR_PLANES + cell % 64), width((u32)table[LFSR_WIDTH]), state(data[2 * number]) {
        u64 taps = table[LFSR_TAPS];
        const u64* jumps = table + LFSR_JUMPS;
        for (u64 rest = cell / 64; rest; rest >>= 8, jumps += 256) {
            u64 jump = __ldg(jumps + rest % 256), product = 0;
#pragma unroll 1
            for (u32 i = 0; i < width; i++, jump <<= 1)
                product = product << 1 ^ (product >> 63 ? taps : 0) ^ (jump >> 63 ? state : 0);
            state = product;
        }
    }
    __device__ __forceinline__ u32 count() const { return width; }
    __device__ __forceinline__ Cell operator()(u32 r) const {
        Cell words = both(0);
        for (u64 terms = state >> (64 - width); terms; terms &= terms - 1) {
            const u64* plane = planes + (__ffsll(terms) - 1 + r) * BLOCK_WORDS;
            words = words ^ Cell{__ldg(plane), __ldg(plane + 64)};
        }
        return words;
    }
};

// Those of the tied positions whose digits, from digit r on, are less than `threshold`.
template <typename Digits>
__device__ __forceinline__ Cell less_from(u32 r, u64 threshold, Cell tied, const Digits& digit) {
    Cell less = both(0);
#pragma unroll 1
    for (; threshold && (tied.first | tied.second); r++, threshold <<= 1) {
        Cell theirs = every_bit(threshold >> 63), differs = digit(r) ^ theirs;
        less = less | (tied & differs & theirs);
        tied = tied & ~differs;
    }
    return less;
}

// Compares the numbers at the positions of `mask` with the threshold in the draw's record.
template <typename Digits>
__device__ __forceinline__ Cell below(const u64* data, u32 number, Cell mask, const Digits& digit) {
    const u64* record = data + data[2 * number + 1];
    return __ldg(record + 1) ? mask : less_from(0, __ldg(record), mask, digit);
}

__device__ __noinline__ Cell uniform(const u64* data, u32 number, u64 key, u64 cell, Cell mask) {
    return below(data, number, mask, UniformDigits(data, number, nullptr, key, cell));
}

__device__ __noinline__ Cell sobol(const u64* data, u32 number, u64 cell) {
    return below(data, number, every_bit(1), SobolDigits(data, number, nullptr, 0, cell));
}

__device__ __noinline__ Cell lfsr(const u64* data, u32 number, const u64* table, u64 cell) {
    return below(data, number, every_bit(1), RegisterDigits(data, number, table, 0, cell));
}

__device__ __noinline__ Cell flips(const u64* data, u32 number, u64 cell) {
    const u64* record = data + data[2 * number + 1];
    const u64* found = record + 1;
    u64 first = cell / 64 * BLOCK;
    for (u64 size = record[0] + 1; size > 1; size -= size / 2)
        if (__ldg(found + size / 2 - 1) < first) found += size / 2;
    Cell flipped = both(0);
    for (; __ldg(found) < first + BLOCK; found++) flipped = with_position(flipped, cell, (u32)__ldg(found));
    return flipped;
}
