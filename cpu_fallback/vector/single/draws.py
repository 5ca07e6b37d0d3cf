"""Gathers the LLVM functions of all kinds of draw. Each function fills one block.

The Sobol draw is written here, and so is the patch that makes a `non-bernoulli` stream's count exact. The other draws
have a file each. All give the bits of cpu_fallback/reference/single.py.
"""

from typing import Any

from stochastic.core.program.ops import BLOCK, BLOCK_WORDS, Op

from ..ir import Function, Value
from ..philox import random_block, scratch
from .bernoulli import BernoulliDraw
from .lfsr import lfsr_draw
from .uniform import uniform_draw


class Draws:
    """Adds the functions of the draws to a module.

    `lanes` is the number of words in a hardware vector, and `by_matrices` allows the instructions of matrices.py. The
    draws that compare a number with a threshold take a third of the compile's time. So only the one that `method` names
    is added, as `below`. `state_bytes` matters only for an LFSR.
    """

    def __init__(self, module: Any, lanes: int, by_matrices: bool, method: Op, state_bytes: int) -> None:
        self.module, self.method = module, method
        self.group = lanes * 4  # One turn of a loop takes this many words.
        self.bernoulli = BernoulliDraw(module, lanes, by_matrices, random_block(module, lanes))
        self.patch = self._patch()
        if method == Op.UNIFORM:
            self.below = uniform_draw(module, lanes)
        elif method == Op.SOBOL:
            self.below = self._sobol()
        elif method == Op.LFSR:
            self.below = lfsr_draw(module, state_bytes)

    def _sobol(self) -> Function:
        """Adds the function that compares points with a threshold, digit by digit, until no position is tied."""
        f = Function(self.module, "sobol", "out work block record data")
        out, work, block, record, data = f.arguments
        # `certain` is all ones if every point is below the threshold, and else all zeros.
        tied, group, certain = scratch(work, 0), self.group, -record.load(1)
        threshold, entry = f.variable(record.load(0)), f.variable(data.at(record.load(2)))
        any_tied = f.variable(~certain, group)
        with f.loop(0, BLOCK_WORDS, group) as i:
            tied.store(i, -1, group)
            out.store(i, certain, group)
        with f.as_long_as(lambda: threshold.get().differs(0) & any_tied.get().intrinsic("vector.reduce.or").differs(0)):
            row, theirs = entry.get().load(0), -(threshold.get() >> 63)
            pattern = _parity(f.lane_numbers(group) & row) ^ (entry.get().load(1) ^ theirs)
            any_tied.set(0)
            with f.loop(0, BLOCK_WORDS, group) as i:
                before, differs = tied.load(i, group), pattern ^ _parity((block * BLOCK_WORDS + i) & row)
                out.store(i, out.load(i, group) | (before & differs & theirs))
                tied.store(i, before & ~differs)
                any_tied.set(any_tied.get() | (before & ~differs))
            threshold.set(threshold.get() << 1)
            entry.set(entry.get().at(2))
        return f.finish()

    def _patch(self) -> Function:
        """Adds the function that copies a block, and flips those positions of a sorted list that lie in it."""
        f = Function(self.module, "patch", "out block record source")
        out, block, record, source = f.arguments
        with f.when(out.differs(source)), f.loop(0, BLOCK_WORDS, self.group) as i:
            out.store(i, source.load(i, self.group))
        # This binary search has no branch to mispredict. The list ends in a position past every block.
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


def _parity(words: Value) -> Value:
    """Gives all ones where a word has an odd number of ones, and zeros elsewhere."""
    return -(words.intrinsic("ctpop") & 1)
