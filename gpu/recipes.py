"""Prepares the data that recipes.cuh draws from: recipes for Bernoulli draws, and sums of an LFSR's planes.

Philox's counter holds a draw's identity, the round and the cell. Only the cell's low 32 bits differ between the
threads of a launch, so half of the first four rounds is the same for all of them, and is worked out here. A recipe
is data, not code: other probabilities need no other compile.
"""

import numpy as np

from stochastic.core.program.draws import lfsr
from stochastic.core.program.draws.bernoulli import FIRST_SLOTS, LATER_SLOTS, MAX_WORDS, Field, Method
from stochastic.core.program.draws.random import KEY_STEPS, LOW, MULTIPLIERS, PHILOX_ROUNDS, ROUND_SHIFT, Round
from stochastic.core.program.ops import BLOCK_WORDS, Inputs, Op, Program

WARP = 32
_WORDS = MAX_WORDS + 1  # a sparse draw has one random word besides those of its digits
_FIRST_OF_WORD = np.array([0, *range(FIRST_SLOTS, FIRST_SLOTS + (MAX_WORDS - 1) * LATER_SLOTS, LATER_SLOTS)])
_SLOT_OF_CUT = _FIRST_OF_WORD[:, None] + np.arange(LATER_SLOTS + 2)  # two more, to fill 16 bytes
_LONGEST_RECORD = 160  # words: the head, 39 cuts and 96 thresholds fit
_FLOAT_BASE = 2**23  # the single-precision number 2^23 + n has n in its low bits

# `struct Recipe` of recipes.cuh, which explains the fields.
RECIPE = np.dtype(
    [
        ("head", np.uint32, 2),
        ("method", np.uint32),
        ("rest_cut", np.float32),
        ("keys", np.uint32, (PHILOX_ROUNDS - 2, 2)),
        ("words", np.uint32, (_WORDS, 4)),
        ("cuts", np.float32, _SLOT_OF_CUT.shape),
        ("digits", np.uint32),
        ("numerator", np.uint32),
        ("invert", np.uint32),
        ("escape_cut", np.float32),
        ("key", np.uint64),
        ("identity", np.uint64),
        ("cell_high", np.uint64),
        ("thresholds_at", np.uint64),
    ]
)


def _round_keys(key: int) -> np.ndarray:
    """The two 32-bit keys of each of Philox's rounds, as uint64."""
    halves = np.array([key & LOW, key >> 32], np.uint64)
    return (halves + np.arange(PHILOX_ROUNDS, dtype=np.uint64)[:, None] * np.array(KEY_STEPS, np.uint64)) & LOW


def recipes(program: Program, inputs: Inputs, cell_high: int) -> np.ndarray:
    """A recipe for each Bernoulli draw in running order, for the cells whose high 32 bits are `cell_high`.

    Empty ones fill the last warp. The draws' records follow, since the rare paths read their thresholds.
    """
    data, numbers = inputs.data, program.ops[program.ops[:, 0] == Op.BERNOULLI, 3].astype(np.int64)
    if not len(numbers):
        return np.zeros(1, np.uint64)
    starts = data[2 * numbers + 1].astype(np.int64)
    method, slots, digits, numerator, invert = data[starts + np.arange(Field.CUTS)[:, None]].astype(np.int64)
    dense = method == Method.DENSE

    made = np.zeros(len(numbers), RECIPE)
    made["key"], made["identity"], made["cell_high"] = inputs.key, data[2 * numbers], cell_high
    made["digits"], made["numerator"], made["invert"] = digits, numerator, invert & LOW
    made["method"], made["keys"] = method, _round_keys(inputs.key)[2:]

    # A record's cut after its last slot's is that of the escapes, and no other is lower. The kernel looks for an
    # escape only past its tests of the fourth slot, `rest_cut` and `last_cut`, so those are never below it.
    slot, last = _SLOT_OF_CUT, slots[:, None, None]
    cuts = data[starts[:, None, None] + Field.CUTS + np.minimum(slot, last)].astype(np.float32) + (_FLOAT_BASE - 1)
    made["rest_cut"], made["escape_cut"] = cuts[:, 0, 4], cuts[:, -1, -1]
    made["cuts"] = np.where((slot < last) | (slot < 4), cuts, 0)
    made["cuts"][:, 0, LATER_SLOTS] = cuts[:, 2, 0]  # `last_cut`

    # The words that place bits come first. The digits' words are counted from the end, so the two never meet.
    word = np.arange(_WORDS)
    placing = np.where(dense[:, None], Round.PLACEMENT + word, Round.SPARSE)
    rounds = np.where(word >= _WORDS - digits[:, None], Round.DYADIC + word[::-1], placing).astype(np.uint64)
    last_words = rounds << ROUND_SHIFT | cell_high
    made["head"], made["words"][..., :3] = _shared_rounds(inputs.key, made["identity"], last_words)

    padded = np.zeros(-(-len(numbers) // WARP) * WARP, RECIPE)
    in_records = starts - starts.min() + Field.CUTS + np.where(dense, slots + 1, 0)
    made["thresholds_at"] = (len(padded) - np.arange(len(numbers))) * (RECIPE.itemsize // 8) + in_records
    padded[: len(made)] = made
    return np.concatenate([padded.view(np.uint64), data[starts.min() : starts.max() + _LONGEST_RECORD]])


def are_plain(program: Program, inputs: Inputs) -> bool:
    """Whether all Bernoulli draws are dense, without digits and not inverted, as for q from 0.001 to about 0.2."""
    starts = inputs.data[2 * program.ops[program.ops[:, 0] == Op.BERNOULLI, 3] + 1].astype(np.int64)
    method, digits, invert = (inputs.data[starts + field] for field in (Field.METHOD, Field.DIGITS, Field.INVERT))
    return bool(np.all((method == Method.DENSE) & (digits == 0) & (invert == 0)))


def _shared_rounds(key: int, identities: np.ndarray, last_words: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The terms of Philox's first four rounds that don't depend on the counter's second word, the cell.

    `last_words` are the counter's fourth word, draws by words. The result is two terms for each draw, and three more
    for each of its words. Each is what `start_philox` or `finish_philox` XORs with a term that does depend on the cell.
    """
    keys = _round_keys(key)
    first, second = (identities & LOW) * MULTIPLIERS[0], (identities >> 32) * MULTIPLIERS[1]
    head = [(second >> 32) ^ keys[0, 0], (first & LOW) ^ keys[1, 1]]
    round_2 = ((first >> 32)[:, None] ^ last_words ^ keys[0, 1]) * MULTIPLIERS[1]
    round_3 = ((round_2 >> 32) ^ (second & LOW)[:, None] ^ keys[1, 0]) * MULTIPLIERS[0]
    words = [(round_2 & LOW) ^ keys[2, 0], (round_3 >> 32) ^ keys[2, 1], (round_3 & LOW) ^ keys[3, 1]]
    return np.stack(head, axis=-1), np.stack(words, axis=-1)


def lfsr_sums(program: Program) -> np.ndarray:
    """For each byte of a state, from the top, and each value of that byte: the XOR of the planes of its terms.

    There are four bytes or eight. Words i and 64 + i lie side by side, so that a thread reads its cell at once.
    """
    if Op.LFSR not in program.ops[:, 0]:
        return program.table
    width = int(program.table[lfsr.Field.WIDTH])
    planes = program.table[lfsr.Field.PLANES :].reshape(-1, 2, BLOCK_WORDS // 2)[:width]
    by_bit = np.zeros((32 if width <= 32 else 64, BLOCK_WORDS), np.uint64)
    by_bit[-width:] = planes.transpose(0, 2, 1).reshape(width, BLOCK_WORDS)
    by_byte = by_bit.reshape(-1, 8, BLOCK_WORDS)[::-1]
    sums = np.zeros((len(by_byte), 1, BLOCK_WORDS), np.uint64)
    for bit in range(8):
        sums = np.concatenate([sums, sums ^ by_byte[:, bit, None]], axis=1)
    return sums.ravel()
