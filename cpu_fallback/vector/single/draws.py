"""The draws of cpu_fallback/reference/single.py as LLVM functions, each filling one block.

This file has the comparator and the patches, and gathers all draws in one class. bernoulli.py has the Bernoulli draw.
"""

from typing import Any

from stochastic.program import lfsr
from stochastic.program.ops import BLOCK, BLOCK_WORDS, Op

from ..ir import Function, Value
from ..philox import random_block, scratch
from .bernoulli import BernoulliDraw
from .uniform import uniform_draw


def lfsr_state(module: Any) -> Function:
    """Adds the function that gives a register's state at a block, by one jump for each byte of its number."""
    f = Function(module, "lfsr_state", "first block table")
    first, block, table = f.arguments
    width, taps = table.load(lfsr.Field.WIDTH), table.load(lfsr.Field.TAPS)
    state, rest, jumps = f.variable(first), f.variable(block), f.variable(table.at(lfsr.Field.JUMPS))
    with f.as_long_as(lambda: rest.get().differs(0)):
        jump, product = jumps.get().load(rest.get() & 255), f.variable(0)
        with f.loop(0, width) as i:
            doubled = (product.get() << 1) ^ (-(product.get() >> 63) & taps)
            product.set(doubled ^ (-((jump << i) >> 63) & state.get()))
        state.set(product.get())
        rest.set(rest.get() >> 8)
        jumps.set(jumps.get().at(256))
    return f.finish(state.get() >> (f.value(64) - width))


class Draws:
    """Adds the functions to a module.

    `lanes` is the number of words in a hardware vector. `compares` adds the comparator, and `by_matrices` allows
    the instructions of matrices.py.
    """

    def __init__(self, module: Any, lanes: int, compares: bool = False, by_matrices: bool = False) -> None:
        self.module = module
        self.group = lanes * 4  # words in one turn of a loop
        self.random = random_block(module, lanes)
        self.bernoulli = BernoulliDraw(module, lanes, by_matrices, self.random)
        self.below = self._below(lfsr_state(module)) if compares else None
        self.patch = self._patch()

    def _below(self, state_at: Function) -> Function:
        """The function that compares numbers with a threshold, a binary digit at a time, until no position is tied."""
        f = Function(self.module, "below", "out work identity block record code mask data table")
        out, work, identity, block, record, code, mask, data, table = f.arguments
        with f.when(code.equals(Op.UNIFORM)):
            f.finish(f.call(uniform_draw(self.module, self.group // 4), out, work, identity, block, record, mask))
        digits, tied, group = scratch(work, 0), scratch(work, 1), self.group
        threshold, r, state = f.variable(record.load(0)), f.variable(0), f.variable(0)
        certain = -record.load(1)  # all ones or all zeros
        any_tied = f.variable(~certain, group)
        with f.loop(0, BLOCK_WORDS, group) as i:
            tied.store(i, -1, group)
            out.store(i, certain, group)
        with f.when(code.equals(Op.LFSR)):
            state.set(f.call(state_at, identity, block, table))
        with f.as_long_as(lambda: threshold.get().differs(0) & any_tied.get().intrinsic("vector.reduce.or").differs(0)):
            with f.switch(code) as case:
                with case(Op.SOBOL):
                    self._sobol_digit(f, digits, data.at(record.load(2) + r.get() * 2), block)
                with case(Op.LFSR), f.loop(0, BLOCK_WORDS, group) as i:
                    words = f.variable(0, group)
                    with f.each_bit(state.get()) as term:
                        plane = table.at((term + r.get()) * BLOCK_WORDS + lfsr.Field.PLANES)
                        words.set(words.get() ^ plane.load(i, group))
                    digits.store(i, words.get())
            theirs = -(threshold.get() >> 63)
            any_tied.set(0)
            with f.loop(0, BLOCK_WORDS, group) as i:
                before, differs = tied.load(i, group), digits.load(i, group) ^ theirs
                out.store(i, out.load(i, group) | (before & differs & theirs))
                tied.store(i, before & ~differs)
                any_tied.set(any_tied.get() | (before & ~differs))
            threshold.set(threshold.get() << 1)
            r.set(r.get() + 1)
        return f.finish()

    def _sobol_digit(self, f: Function, digits: Value, entry: Value, block: Value) -> None:
        def parity(words: Value) -> Value:
            return -((words & row).intrinsic("ctpop") & 1)

        row = entry.load(0)
        pattern = parity(f.lane_numbers(self.group)) ^ entry.load(1)
        with f.loop(0, BLOCK_WORDS, self.group) as i:
            digits.store(i, pattern ^ parity(block * BLOCK_WORDS + i))

    def _patch(self) -> Function:
        """The function that copies a block, and flips those positions of a sorted list that lie in it."""
        f = Function(self.module, "patch", "out block record source")
        out, block, record, source = f.arguments
        with f.when(out.differs(source)), f.loop(0, BLOCK_WORDS, self.group) as i:
            out.store(i, source.load(i, self.group))
        # A binary search with no branch to mispredict. The list ends in a position past every block.
        found, size = f.variable(record.at(1)), f.variable(record.load(0) + 1)
        with f.as_long_as(lambda: size.get() > 1):
            half = size.get() >> 1
            found.set(found.get().at(-found.get().load(half - 1).below(block * BLOCK).bits() & half))
            size.set(size.get() - half)
        with f.as_long_as(lambda: found.get().load().below((block + 1) * BLOCK)):
            position = found.get().load() & (BLOCK - 1)
            out.store(position >> 6, out.load(position >> 6) ^ (f.value(1) << (position & 63)))
            found.set(found.get().at(1))
        return f.finish()
