"""Writes code that counts many rows of bits at once, position by position, by Harley and Seal's method.

A count is kept as its binary digits, with a vector for each. A tree of full adders leaves one carry for a batch of
rows, and only that carry ripples through the higher digits.
"""

from collections.abc import Callable

from ..ir import Function, Operand, Value, Variable

_TREE_DIGITS = 4  # The tree makes so many of a count's lowest digits, so a batch has 16 rows.

# Gives one row of each count, by the row's number. Counts that are made side by side can share what they load.
Rows = Callable[[Value], list[Value]]


def count_rows(f: Function, rows: Rows, total: Operand, counts: list[list[Variable]]) -> None:
    """Adds `total` rows to each count. A count is a list of digits, the lowest first, with room for the sum."""

    def add(first: Value, tree_digits: int) -> None:
        for carry, digits in zip(_carries(rows, first, counts, tree_digits), counts, strict=True):
            for digit in digits[tree_digits:]:
                before = digit.get()
                digit.set(before ^ carry)
                carry = before & carry

    batch = 2**_TREE_DIGITS
    done = total & -batch
    if len(counts[0]) > _TREE_DIGITS:
        with f.loop(0, done, batch) as first:
            add(first, _TREE_DIGITS)
    if isinstance(total, Value):
        with f.loop(done, total) as first:
            add(first, 0)
        return
    for tree_digits in range(_TREE_DIGITS):  # A rest whose size is known goes through smaller trees.
        if total >> tree_digits & 1:
            add(f.value(done), tree_digits)
            done += 2**tree_digits


def _carries(rows: Rows, first: Value, counts: list[list[Variable]], tree_digits: int) -> list[Value]:
    """Adds 2^tree_digits rows to so many of each count's lowest digits, and gives what the highest carries out."""
    if not tree_digits:
        return rows(first)
    place = tree_digits - 1
    halves = [_carries(rows, half, counts, place) for half in (first, first + 2**place)]
    carries = []
    for digits, a, b in zip(counts, *halves, strict=True):
        before = digits[place].get()
        digits[place].set(before.combined(lambda x, a, b: x ^ (a ^ b), a, b))
        carries.append(before.combined(lambda x, a, b: (a & b) | (x & (a ^ b)), a, b))
    return carries
