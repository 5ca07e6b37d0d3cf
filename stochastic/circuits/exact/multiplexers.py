"""Rewrites the large trees of multiplexers in a cone as chains. No word's value changes.

outcomes.py lists the joint outcomes of all the words that are still to be read. Halfway through a tree, that is one
result for each level, and their outcomes multiply. A chain looks at one choice after another: "if this choice is the
one taken, hold its value, and otherwise keep what is held". So it holds only one result at any time.
"""

from collections import Counter
from typing import NamedTuple

from stochastic.circuits.exact.cone import Cone
from stochastic.circuits.operations.spans import BIT, Span

_FEW_CHOICES = 8  # A tree with no more varying choices than this has few joint outcomes as it is.


class _Choice(NamedTuple):
    value: int
    is_taken: int  # This word is 1 where the tree puts out the word `value`.


def chain_multiplexers(cone: Cone) -> None:
    """Replaces the root of each large tree by the end of a new chain. Nothing reads the rest of the tree after that."""
    words = cone.words
    readers = Counter([cone.output, *cone.following, *(x for word in words for x in word.operands)])
    never = cone.constant(0)
    always = cone.constant(1)
    if len(cone.lags) > 1:
        # Words that don't depend on the clock are worked out first, and all held until it is known. Delayed choices
        # do depend on it. This 1 reads the clock too, so that each condition is worked out only beside its choice.
        always = cone.appended("less", cone.constant(-1), cone.clock, span=BIT)
    in_trees: set[int] = set()
    for root in reversed(range(len(words))):
        if words[root].name != "where" or root in in_trees:
            continue
        choices, tree = _choices_of(cone, _Choice(root, always), never, readers)
        in_trees.update(tree)
        if sum(words[x.value].name not in ("constant", "column") for x in choices) > _FEW_CHOICES:
            words[root] = words[_chain(cone, choices, Span(words[root].low, words[root].high))]


def _choices_of(cone: Cone, root: _Choice, never: int, readers: Counter[int]) -> tuple[list[_Choice], list[int]]:
    """Gives the leaves of a tree, and its multiplexers. A multiplexer that others read too counts as a leaf."""
    choices, tree = [], []
    waiting = [root]
    while waiting:
        choice = waiting.pop()
        word = cone.words[choice.value]
        if choice is root or (word.name == "where" and readers[choice.value] == 1):
            tree.append(choice.value)
            condition, if_true, if_false = word.operands
            waiting.append(_Choice(if_true, cone.appended("where", condition, choice.is_taken, never, span=BIT)))
            waiting.append(_Choice(if_false, cone.appended("where", condition, never, choice.is_taken, span=BIT)))
        else:
            choices.append(choice)
    return choices, tree


def _chain(cone: Cone, choices: list[_Choice], span: Span) -> int:
    held = cone.constant(span.bottom)
    for choice in choices:
        held = cone.appended("where", choice.is_taken, choice.value, held, span=span)
    return held
