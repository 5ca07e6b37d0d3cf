"""Writes the code that runs a state machine by looking its steps up in a `StepTable`.

Each look-up must wait for the one before it. So several *pieces* of streams advance together, a byte of each in turn.
The code depends only on how the table's entries are packed, and serves every machine that is packed alike.
"""

from stochastic.core.program.streams import OUTPUT_BITS

from ..ir import Function, Value, Variable

# `inputs` and `outputs` list the planes' addresses.
ARGUMENTS = "ends inputs outputs firsts words states pieces entries"
TOGETHER = 8


def step(f: Function, input_count: int, output_count: int, span: int, together: int) -> None:
    ends, inputs, outputs, firsts, words, states, pieces, entries = f.arguments
    state_shift = input_count * span
    sources = [inputs.load(p) for p in range(input_count)]
    targets = [outputs.load(p) for p in range(output_count)]
    with f.loop(0, pieces, together) as first:
        # Past the end, the last piece is run again.
        numbers = [(first + i).least(pieces - 1) for i in range(together)]
        offsets = [firsts.load(number) * 8 for number in numbers]
        indices = [f.variable(states.load(number) << state_shift) for number in numbers]
        with f.loop(0, words * 8) as byte:
            for offset, index in zip(offsets, indices, strict=True):
                given = [source.load_bytes(offset + byte) for source in sources]
                for target, made in zip(targets, _byte(entries, index, given, output_count, span), strict=True):
                    (target + offset + byte).store_low(made)
        for number, index in zip(numbers, indices, strict=True):
            ends.store(number, index.get() >> state_shift)


def _byte(entries: Value, first_index: Variable, given: list[Value], output_count: int, span: int) -> list[Value]:
    """Takes the machine through eight positions, and gives a byte of each output plane."""
    mask = 2**span - 1
    made = [entries.function.value(0)] * output_count
    for bit in range(0, 8, span):
        index = first_index.get()
        for p, byte in enumerate(given):
            index = index | (((byte >> bit) & mask) << (p * span))
        entry = entries.load(index)
        made = [byte | (((entry >> (p * span)) & mask) << bit) for p, byte in enumerate(made)]
        first_index.set(entry >> OUTPUT_BITS)
    return made
