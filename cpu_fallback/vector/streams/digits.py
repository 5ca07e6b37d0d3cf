"""Writes the code that makes the binary digits of a source's numbers, with a class for each kind of `Numbers`.

Each lane of a vector works on one *quad*, which is four words of one source. `start` takes each lane's record and quad.
`digit` is then called for r = 0, 1 and so on, and gives the quad's four words of that digit.
"""

from abc import ABC, abstractmethod

from stochastic.core.program.draws import lfsr, shuffle
from stochastic.core.program.draws.random import Round
from stochastic.core.program.draws.sobol import PATTERNS
from stochastic.core.program.ops import BLOCK_WORDS
from stochastic.core.program.streams import DIGITS, QUAD, Kind, sfc64

from ..ir import Function, Value
from ..philox import philox, store_round_keys
from ..single.lfsr import lfsr_state
from .lanes import any_lane, joined, transposed

ARGUMENTS = "records sources stride key identity table digits first_quad work"
MOST_LANES = 8
WORK_WORDS = 64 * QUAD * MOST_LANES


class Digits(ABC):
    """Makes digits within a function whose first arguments are ARGUMENTS. It uses the work area's first WORK_WORDS."""

    def __init__(self, f: Function, lanes: int, are_neighbours: bool = False) -> None:
        self.f, self.lanes = f, lanes
        self.are_neighbours = are_neighbours  # If so, the lanes are neighbouring sources, all at the same quad.
        _, _, self.stride, self.key, self.identity, self.table, _, _, self.work, *_ = f.arguments

    def loaded(self, addresses: list[Value]) -> Value:
        """Loads each lane's entry of an array that has one word for each source."""
        return addresses[0].load(0, self.lanes) if self.are_neighbours else joined([x.load() for x in addresses])

    @abstractmethod
    def start(self, records: list[Value], quads: list[Value]) -> None: ...

    @abstractmethod
    def digit(self, r: Value) -> list[Value]: ...


class _Random(Digits):
    """Makes random digits, with an SFC64 generator for each quad that Philox seeds."""

    def __init__(self, f: Function, lanes: int, are_neighbours: bool = False) -> None:
        super().__init__(f, lanes, are_neighbours)
        store_round_keys(self.work, self.key)

    def start(self, records: list[Value], quads: list[Value]) -> None:
        quad = quads[0] if self.are_neighbours else joined(quads)
        counter = self.identity + quad, self.f.value(0), self.loaded(records)
        seeds = [word for i in range(2) for word in philox(self.work, *counter, Round.UNIFORM + i)]
        self._state = [self.f.variable(seed) for seed in seeds]

    def digit(self, r: Value) -> list[Value]:
        words, state = [], [variable.get() for variable in self._state]
        for _ in range(QUAD):
            word, state = sfc64(*state)
            words.append(word)
        for variable, value in zip(self._state, state, strict=True):
            variable.set(value)
        return words


class _Sobol(Digits):
    """Makes Sobol digits. The work area keeps the plain rows and the scramble's columns of the earlier digits."""

    def start(self, records: list[Value], quads: list[Value]) -> None:
        self._records, self._positions = records, joined(quads) * (64 * QUAD)
        self._shift = joined([record.load(1) for record in records])

    def digit(self, r: Value) -> list[Value]:
        f, lanes, bits = self.f, self.lanes, self.stride - 2
        row = f.variable(0, lanes)
        with f.when(r < bits):
            row.set(joined([self.table.load(record.load() + r) for record in self._records]))
            self.work.store(r * (2 * lanes), row.get())
            self.work.store(r * (2 * lanes) + lanes, joined([record.load(r + 2) for record in self._records]))
        with f.loop(0, r.least(bits) * (2 * lanes), 2 * lanes) as k:
            row.set(row.get() ^ (self.work.load(k, lanes) & -(self.work.load(k + lanes, lanes) >> r & 1)))
        # The digit is linear in the position's bits: six give a pattern, and the others may invert it.
        word = ~-(((row.get() & self._positions).intrinsic("ctpop") ^ self._shift >> r) & 1)
        has_bit = [-(row.get() >> bit & 1) for bit in range(8)]
        for bit in range(6):
            word = word ^ (has_bit[bit] & int(PATTERNS[1 << bit]))
        return [word, word ^ has_bit[6], word ^ has_bit[7], word ^ has_bit[6] ^ has_bit[7]]


class _Register(Digits):
    """Makes an LFSR's digits. A jump to a block takes as long as several digits, so the last one is remembered."""

    def __init__(self, f: Function, lanes: int, are_neighbours: bool = False) -> None:
        super().__init__(f, lanes, are_neighbours)
        self._state_at = lfsr_state(f.module)
        self._record, self._block, self._state = f.variable(0), f.variable(0), f.variable(0)

    def start(self, records: list[Value], quads: list[Value]) -> None:
        self._lanes = []
        for record, quad in zip(records, quads, strict=True):
            block = quad * QUAD >> (BLOCK_WORDS.bit_length() - 1)
            with self.f.when(record.differs(self._record.get()) | block.differs(self._block.get())):
                self._record.set(record)
                self._block.set(block)
                self._state.set(self.f.call(self._state_at, record.load(), block, self.table))
            planes = self.table.at((quad * QUAD & (BLOCK_WORDS - 1)) + lfsr.Field.PLANES)
            self._lanes.append((self._state.get(), planes))

    def digit(self, r: Value) -> list[Value]:
        quads = []
        for state, planes in self._lanes:
            words, first = self.f.variable(-1, QUAD), planes.at(r * BLOCK_WORDS)
            with self.f.each_bit(state) as term:
                words.set(words.get() ^ first.load(term * BLOCK_WORDS, QUAD))
            quads.append(words.get())
        return transposed(quads)


class _Shuffled(Digits):
    """Makes the digits of evenly spaced numbers in a shuffled order. The work area keeps the quad's numbers."""

    def start(self, records: list[Value], quads: list[Value]) -> None:
        f, lanes = self.f, self.lanes
        length, low_bits, highs, high_step, low_step = (f.value(self.table.load(i), lanes) for i in shuffle.Field)
        *keys, offset = (joined([record.load(i) for record in records]) for i in range(shuffle.ROUNDS + 1))
        first = joined(quads) * (64 * QUAD)
        with f.loop(0, 64 * QUAD) as t:
            rank = f.variable(shuffle.permuted((first + t < length).choose(first + t, 0), keys, low_bits, highs))
            with f.as_long_as(lambda: any_lane(rank.get() > length - 1)):
                rank.set((rank.get() < length).choose(rank.get(), shuffle.permuted(rank.get(), keys, low_bits, highs)))
            high = rank.get() >> low_bits
            self.work.store(t * lanes, high * high_step + (rank.get() ^ high << low_bits) * low_step + offset)

    def digit(self, r: Value) -> list[Value]:
        words = [self.f.variable(0, self.lanes) for _ in range(QUAD)]
        with self.f.loop(0, 64) as t:
            for j, word in enumerate(words):
                number = self.work.load((t + 64 * j) * self.lanes, self.lanes)
                word.set(word.get() >> 1 | number << (r + (64 - DIGITS)) & 1 << 63)
        return [word.get() for word in words]


BY_KIND: dict[Kind, type[Digits]] = {
    Kind.RANDOM: _Random,
    Kind.SOBOL: _Sobol,
    Kind.LFSR: _Register,
    Kind.SHUFFLED: _Shuffled,
}
