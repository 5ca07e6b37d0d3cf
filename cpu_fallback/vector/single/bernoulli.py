"""Writes the Bernoulli draw as vector code. core/program/draws/bernoulli.py makes the records that it reads.

A draw is (dyadic OR placed) XOR invert. The *dyadic* part is an AND and OR of a few random words, which gives a
probability such as 3/8. The rest of the probability comes from *placing* a Poisson number of single bits at random. A
*dense* draw places bits in each word, which dense.py does. A *sparse* draw, for a small probability, places them in the
block as a whole, which this file does.
"""

from typing import Any

from stochastic.core.program.draws.bernoulli import Field, Method
from stochastic.core.program.draws.random import Round
from stochastic.core.program.ops import BLOCK, BLOCK_WORDS

from ..ir import Function, Operand, Value
from ..philox import philox, random_cell, scratch
from .dense import DenseDraw, empty_block
from .tailoring import AHEAD

FIELDS = 4  # A random word holds this many 16-bit positions.
# A draw that sets a position in fewer than one block in 2^3 first tests whether it has any. For other draws, placing
# nothing costs less than a mispredicted branch. On a series of 50 on Zen 5, the value 1 is within 10% of this one, and
# 6 is up to twice as slow.
_SELDOM_BITS = 3


def with_digit(dyadic: Value, words: Value, record: Value, digit: Value) -> Value:
    """Gives `dyadic` OR the words if the numerator has this digit, and else `dyadic` AND the words.

    That is the majority of `dyadic`, the words and the digit.
    """
    return (dyadic & words) | ((dyadic | words) & -((record.load(Field.NUMERATOR) >> digit) & 1))


class BernoulliDraw:
    """Adds a draw's functions to a module. `function` makes any draw, and returns 1 if it is known to be all zeros."""

    def __init__(self, module: Any, lanes: int, by_matrices: bool, random: Function) -> None:
        self._module, self._lanes, self._group = module, lanes, 4 * lanes
        self._random, self._random_cell = random, random_cell(module)
        self.dense = DenseDraw(module, lanes, by_matrices, random, self._random_cell).function
        self._sparse = self._place_in_block()
        self.look_ahead = self._look_ahead()
        self.function = self._any_recipe()

    def or_sparse(self, f: Function, out: Value, draw: tuple[Value, ...], uniform: Value, fields: Value) -> Value:
        """Writes code that sets a sparse draw's positions in `out`, and gives 1 if there are none, else 0.

        `draw` has the work area, the identity, the block and the record. `uniform` and `fields` are the draw's first
        two random words: the first chooses how many positions there are, and the second has the first four of them.
        """
        chance_of_any = draw[-1].load(Field.CUTS)
        has_any = uniform.below(chance_of_any)
        with f.when((chance_of_any >> (64 - _SELDOM_BITS)).differs(0) | has_any):
            f.call(self._sparse, out, *draw[:-1], draw[-1].at(Field.CUTS), uniform, fields)
        return has_any.bits() ^ 1

    def _place_in_block(self) -> Function:
        f = Function(self._module, "place_in_block", "out work identity block thresholds uniform fields")
        out, work, identity, block, thresholds, uniform, fields = f.arguments
        count, pair = f.variable(0), scratch(work, 0)

        def place(fields: Value) -> None:
            for shift in range(0, 64, 16):
                position = (fields >> shift) & (BLOCK - 1)
                is_due = uniform.below(thresholds.load(count.get())).bits()
                out.store(position >> 6, out.load(position >> 6) | (is_due << (position & 63)))
                count.set(count.get() + is_due)

        place(fields)
        with f.as_long_as(lambda: uniform.below(thresholds.load(count.get()))):
            # A round gives eight fields. The first four fields of all were used to choose the count.
            f.call(self._random_cell, pair, work, identity, block, 0, ((count.get() + FIELDS) >> 3) + Round.SPARSE)
            place(pair.load(0))
            place(pair.load(1))
        return f.finish()

    def _look_ahead(self) -> Function:
        """Adds the function that makes the first two words of `count` sparse draws at once, one in each lane."""
        f = Function(self._module, "look_ahead", "out work identities count block")
        out, work, identities, count, block = f.arguments
        with f.loop(0, count, self._lanes) as i:
            uniform, fields = philox(work, identities.load(i, self._lanes), block, 0, Round.SPARSE)
            out.store(i, uniform)
            out.store(i + AHEAD, fields)
        return f.finish()

    def _any_recipe(self) -> Function:
        f = Function(self._module, "bernoulli", "out work identity block record leave_uninverted")
        out, work, identity, block, record, leave_uninverted = f.arguments
        draw, group = (work, identity, block, record), self._group
        method, digits = record.load(Field.METHOD), record.load(Field.DIGITS)
        invert = leave_uninverted.differs(0).choose(0, record.load(Field.INVERT))
        with f.when(method.equals(Method.NONE) & digits.equals(0)):
            self._fill(f, out, invert)
            f.finish(invert.equals(0).bits())

        # A numerator is odd, so the first digit is ORed into zeros: it is the raw word itself.
        with f.loop(0, digits) as digit:
            words = digit.equals(0).choose(out, scratch(work, digit))
            f.call(self._random, words, work, identity, block, digit + Round.DYADIC)
        with f.when(digits > 1), f.loop(0, BLOCK_WORDS, group) as i:
            dyadic = f.variable(out.load(i, group))
            with f.loop(1, digits) as digit:
                dyadic.set(with_digit(dyadic.get(), scratch(work, digit).load(i, group), record, digit))
            out.store(i, dyadic.get())

        is_empty = f.variable(0)
        with f.when(method.equals(Method.DENSE)):
            f.call(self.dense, out, digits.equals(0).choose(empty_block(f), out), *draw)
        with f.when(method.equals(Method.SPARSE)):
            with f.when(digits.equals(0)):
                self._fill(f, out, 0)
            pair = scratch(work, 0)
            f.call(self._random_cell, pair, work, identity, block, 0, Round.SPARSE)
            is_empty.set(self.or_sparse(f, out, draw, pair.load(0), pair.load(1)))
        with f.when(invert.differs(0)), f.loop(0, BLOCK_WORDS, group) as i:
            out.store(i, ~out.load(i, group))
        return f.finish((digits | invert).equals(0).choose(is_empty.get(), 0))

    def _fill(self, f: Function, out: Value, word: Operand) -> None:
        with f.loop(0, BLOCK_WORDS, self._group) as i:
            out.store(i, word, self._group)
