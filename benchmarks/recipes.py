"""What one Bernoulli draw takes, read from its record."""

from dataclasses import dataclass

import numpy as np

from stochastic.core.program.draws.bernoulli import FIRST_SLOTS, LATER_SLOTS, Field, Method, records
from stochastic.core.program.ops import BLOCK_WORDS


@dataclass(frozen=True)
class Recipe:
    digits: int
    placement_words: int
    escape: float  # the chance that a word takes the rare path
    raw_words: float  # the mean for each stream word, rare paths included


def recipe_of(q: float) -> Recipe:
    record = records(np.array([q]), np.array([1.0 - q]))[0]
    method, slots, digits = record[: Field.NUMERATOR].tolist()
    if method != Method.DENSE:  # one call for a block, and one more for each eight places past four
        calls = (method == Method.SPARSE) + (record[Field.CUTS + 4 :: 8] / 2**64).sum()
        return Recipe(digits, 0, 0.0, digits + 2 * calls / BLOCK_WORDS)
    words = 1 + -(-max(0, slots - FIRST_SLOTS) // LATER_SLOTS)
    escape = int(record[Field.CUTS + slots]) / 65536
    escape_words = 1 + (record[Field.CUTS + slots + 1 :: LATER_SLOTS] / 2**64).sum()
    return Recipe(digits, words, escape, digits + words + escape * escape_words)
