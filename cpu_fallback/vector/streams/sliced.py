"""Writes the code that runs a small state machine as Boolean logic, on 64 pieces in each lane at once.

A word of a stream holds 64 positions of one piece. Transposing 64 such words gives a word for each position, with
a bit for each piece. One gate then advances all those pieces, and the outputs are transposed back. A table look-up
takes eight positions, so this is the quicker way while the logic is short and there are pieces enough.
"""

from functools import reduce
from operator import or_

from stochastic.core.program.plan import Plan, evaluate

from ..ir import Function, Operand, Value, Variable
from .lanes import SQUARE, transposed, transposer

ARGUMENTS = "ends inputs outputs firsts words states pieces work"  # `inputs` and `outputs` list the planes' addresses.
MOST_WORDS = 4  # At most this many words of a piece go at a time. A call must run a whole multiple of them.


def work_words(planes: int, lanes: int) -> int:
    return (planes * MOST_WORDS + 1) * SQUARE * lanes


def step(f: Function, logic: Plan, input_count: int, output_count: int, lanes: int, together: int) -> None:
    """Runs whole tiles of 64 * lanes pieces, `together` words at a time. The last tile overlaps the one before."""
    ends, inputs, outputs, firsts, words, states, pieces, work = f.arguments
    tile, state_bits = 64 * lanes, logic.outputs - output_count
    transpose = transposer(f, lanes)

    def square(plane: int, word: Operand) -> Value:
        """Gives the address of a square. Its vector i has this word of the tile's pieces from i * lanes on.

        Once the square is transposed, its vector i has position i of all the pieces.
        """
        return work.at((f.value(word) + plane * together) * (SQUARE * lanes))

    with f.loop(0, pieces, tile) as start:
        first = start.least(pieces - tile)
        state = [f.variable(0, lanes) for _ in range(state_bits)]
        with f.loop(0, 64) as i:
            given = states.load(first + i * lanes, lanes)
            for bit, digit in enumerate(state):
                digit.set(digit.get() | (((given >> bit) & 1) << i))

        with f.loop(0, words, together) as word:
            for plane in range(input_count):
                source = inputs.load(plane).at(word)
                with f.loop(0, 64) as i:
                    rows = [source.load(firsts.load(first + i * lanes + lane), together) for lane in range(lanes)]
                    for w, column in enumerate(transposed(rows)):
                        square(plane, w).store(i * lanes, column)

            with f.loop(0, together) as now:
                squares = [square(plane, now) for plane in range(input_count + output_count)]
                _one_word(logic, transpose, lanes, state, squares[:input_count], squares[input_count:])

            for plane in range(output_count):
                target = outputs.load(plane).at(word)
                with f.loop(0, 64) as i:
                    columns = [square(input_count + plane, w).load(i * lanes, lanes) for w in range(together)]
                    for lane, row in enumerate(transposed(columns)):
                        target.store(firsts.load(first + i * lanes + lane), row)

        with f.loop(0, 64) as i:
            bits = (((digit.get() >> i) & 1) << bit for bit, digit in enumerate(state))
            ends.store(first + i * lanes, reduce(or_, bits, f.value(0, lanes)))


def _one_word(
    logic: Plan, transpose: Function, lanes: int, state: list[Variable], inputs: list[Value], outputs: list[Value]
) -> None:
    """Takes the tile's machines through 64 positions, from the squares of the inputs to those of the outputs."""
    f = inputs[0].function
    for square in inputs:
        f.call(transpose, square, lanes, square, square, lanes)
    with f.loop(0, 64 * lanes, lanes) as position:
        known = [[digit.get() for digit in state], [square.load(position, lanes) for square in inputs]]
        results = evaluate(logic, lambda source, bit: known[source][bit], lambda: f.value(0, lanes))
        for digit, result in zip(state, results, strict=False):
            digit.set(result)
        for square, result in zip(outputs, results[len(state) :], strict=True):
            square.store(position, result)
    for square in outputs:
        f.call(transpose, square, lanes, square, square, lanes)
