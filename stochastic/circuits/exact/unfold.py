"""Makes the cone of some elements of a node, by following what they read back to sources, constants and registers.

A *cone* is all that feeds an element, as a list of *words*, which are operations on single whole numbers. A word goes
by its number in that list. What differs between the elements is kept in *columns*. cone.py explains all three.

The graph works on whole arrays, and moves elements about in space and time. None of that is left in the cone:

- Indexing, reshaping and concatenation only change which element is read next.
- A delay reads its input at an earlier position, where the random sources have other, independent values.
- A register becomes a variable of the state, and what it loads is followed in turn.
- Streams that share a source become comparisons with one random word, so that all random words are independent.
"""

from collections import defaultdict
from collections.abc import Generator
from typing import Any, NamedTuple

import numpy as np

from stochastic.circuits.draws.draws import RandomDraw, Uniform
from stochastic.circuits.exact.cone import ANY_COUNT, Cone, Variable, distinct_rows, too_wide
from stochastic.circuits.exact.indices import elements_read, parts_read, terms_of
from stochastic.circuits.exact.multiplexers import chain_multiplexers
from stochastic.circuits.operations.spans import BIT, Span
from stochastic.circuits.schedule.words import Words
from stochastic.circuits.tracing.graph import Node
from stochastic.core.errors import LimitError
from stochastic.core.limits import MAX_EXACT_CONE, MAX_EXACT_STATE_BITS
from stochastic.core.program.circuits import Word
from stochastic.core.progress import check_time

_MOST_INDICES = 2**23  # Each read keeps an index for each element. This many take 64 MB.

Probabilities = dict[Node, np.ndarray]  # For each source node, this has the chance of a 1 by plane and flat element.


class UnlikeElements(Exception):
    """These elements have different operations behind them. Those with the same entry in `groups` may be alike."""

    def __init__(self, groups: np.ndarray) -> None:
        self.groups = groups


class TooManyElements(Exception):
    """Following all these elements at once would take too much memory. Fewer at a time will do."""


class _Read(NamedTuple):
    """A node's value as the cone needs it."""

    node: Node
    elements: np.ndarray  # For each element of the cone, this is the element of the node.
    lag: int = 0  # The value is that of this many positions ago.


# Such a generator makes the word for one read. It yields each read that it needs in turn, and is sent that one's word.
_Spelling = Generator[_Read, Any, int]


def cone_of(node: Node, elements: np.ndarray, stop: float, probabilities: Probabilities) -> Cone:
    """Makes one cone for all these flat elements of the node, or raises `UnlikeElements` or `TooManyElements`.

    Positions from `stop` on don't matter. `probabilities` keeps what one cone has looked up for the next.
    """
    unfolding = _Unfolding(_Read(node, elements), stop, probabilities, stores_delays=False)
    if unfolding.cone.variables and unfolding.reads_the_past:
        # The registers have seen the earlier values of the sources, so those are not independent of the state. The
        # delays must then be a part of the state too.
        unfolding = _Unfolding(_Read(node, elements), stop, probabilities, stores_delays=True)
    chain_multiplexers(unfolding.cone)
    return unfolding.cone


class _Unfolding:
    """One attempt at a cone. With `stores_delays`, a delay becomes a variable for each position that it holds.

    `reads_the_past` tells afterwards whether a register's earlier value is read, or one source at two positions.
    """

    def __init__(self, output: _Read, stop: float, probabilities: Probabilities, stores_delays: bool) -> None:
        self._stop = stop
        self._probabilities = probabilities
        self._stores_delays = stores_delays
        self._words = Words()
        self._known: dict[tuple[Node, bytes, int], int] = {}  # This has the word of each read that is done.
        self._random: dict[int, _Read] = {}  # This has the read of each word that stands for a random stream.
        self.reads_the_past = False

        cone = self.cone = Cone(len(output.elements))
        cone.clock = self._words.add("state", (), ANY_COUNT, "clock")
        cone.output = self._word_of(output)
        while len(cone.following) < len(cone.variables):  # Following one variable may find more of them.
            cone.following.append(self._next_value(cone.variables[len(cone.following)]))
        replaced: dict[int, Word] = {}
        for readers in self._readers_by_source():
            replaced.update(self._from_one_source(readers))
        # `numbers` maps each `Word` to its number, in the order of those numbers.
        cone.words = [replaced.get(number, word) for number, word in enumerate(self._words.numbers)]

    def _word_of(self, read: _Read) -> int:
        """Gives the word of a read. It keeps a stack of its own, since a circuit may be too deep for recursion."""
        unfinished: list[tuple[tuple[Node, bytes, int], _Spelling]] = []
        while True:
            key = read.node, read.elements.tobytes(), read.lag
            word = self._known.get(key)
            if word is None:
                unfinished.append((key, self._spelled(read)))
            self._check_size(len(self._known) + len(unfinished), len(self._known))
            # Hand the word to the newest generator. It either asks for another read, which the outer loop takes up,
            # or finishes with a word of its own for the generator before it. The last word left is the answer.
            while unfinished:
                key, spelling = unfinished[-1]
                try:
                    read = spelling.send(word)
                    break
                except StopIteration as finished:
                    word = self._known[key] = finished.value
                    unfinished.pop()
            else:
                assert word is not None
                return word

    def _check_size(self, reads: int, reads_kept: int) -> None:
        check_time()
        if max(reads, len(self._words.numbers)) > MAX_EXACT_CONE:
            raise LimitError(f"an element depends on more than the limit of {MAX_EXACT_CONE:,} operations")
        if reads_kept * self.cone.size > _MOST_INDICES and self.cone.size > 1:
            raise TooManyElements

    def _spelled(self, read: _Read) -> _Spelling:
        """Makes the word of one read. Read `yield _Read(...)` as a recursive call, which gives that read's word."""
        node, elements, lag = read
        if node.name == "constant":
            return self._numbers(node.setting.flat[elements])
        if node.name == "source":
            return self._source(read)
        if node.name == "register":
            self.reads_the_past |= lag > 0
            start = np.broadcast_to(node.setting, node.shape).flat[elements]
            return self._variable(node, age=0, elements=elements, span=node.span, start=start)
        if node.name == "concatenate":
            parts, within = parts_read(node, elements)
            if np.ptp(parts):
                raise UnlikeElements(parts)
            return (yield _Read(node.inputs[parts[0]], within, lag))
        if node.name == "delay":
            return (yield from self._delayed(read))
        if node.name == "sum":  # Its size is checked before the indices of all its terms are made.
            self._check_size(reads=terms_of(node), reads_kept=terms_of(node))
        operands = []
        for given in node.inputs:
            for own in np.atleast_2d(elements_read(node, elements, given)):
                operands.append((yield _Read(given, own, lag)))
        return self._operation(node, operands)

    def _delayed(self, read: _Read) -> _Spelling:
        """Makes the word of a delay, which gives 0 until its input has had time to come through."""
        words, node, elements = self._words, read.node, read.elements
        (given,) = node.inputs
        lag = read.lag + node.setting
        if lag >= self._stop:
            return words.constant(0)
        if self._stores_delays and lag:
            for age in range(1, lag + 1):
                oldest = self._variable(given, age, elements, node.span, np.zeros_like(elements))
            return oldest
        self.cone.lags.add(lag)
        is_still_empty = words.add("less", (self.cone.clock, words.constant(lag)), BIT)
        zero = words.constant(0)
        earlier = yield _Read(given, elements, lag)
        return words.add("where", (is_still_empty, zero, earlier), node.span)

    def _operation(self, node: Node, operands: list[int]) -> int:
        words = self._words
        if node.name in ("wiring", "sum"):  # A wiring has one operand, which is its own total.
            return words.total(operands, node.span)
        if node.name == "gate" and node.setting.type == "voter":
            # A running sum has far fewer joint outcomes than the digits in a voter's adders.
            fields = dict(node.setting.fields)
            weights = fields["weights"] or [1] * len(operands)
            span = Span(0, sum(weight * x.span.top for weight, x in zip(weights, node.inputs, strict=True)))
            terms = [words.add("scale", [x], span, weight) for x, weight in zip(operands, weights, strict=True)]
            if span.fits:
                return words.add("less", (words.constant(fields["k"] - 1), words.total(terms, span)), BIT)
        return words.element(node, operands)

    def _numbers(self, values: np.ndarray) -> int:
        """Gives a word that has these values, one for each element of the cone."""
        low, high = int(values.min()), int(values.max())
        if low == high:
            return self._words.constant(low)
        return self._words.add("column", (), Span(low, high), self._new_column(values.astype(np.int64)))

    def _new_column(self, column: np.ndarray) -> int:
        self.cone.columns.append(column)
        return len(self.cone.columns) - 1

    def _source(self, read: _Read) -> int:
        draw, span = read.node.setting, read.node.span
        if not isinstance(draw, RandomDraw):
            self.cone.fixed[draw].append(read.elements)
            return self._words.add("fixed", (self.cone.clock, self._numbers(read.elements)), span, (draw, read.lag))
        # Unless the stream really is uniform, `_from_one_source` replaces this word once all the reads are known.
        word = self._words.add("uniform", (), span, len(self._random))
        self._random[word] = read
        return word

    def _variable(self, node: Node, age: int, elements: np.ndarray, span: Span, start: np.ndarray) -> int:
        """Gives the word of a variable, which is added to the state if it is new. `Variable` explains the `age`."""
        variables = self.cone.variables
        for other in variables:
            if other.node is node and other.age == age:
                is_same = other.elements == elements
                if is_same.all():
                    return other.word
                if is_same.any():
                    raise UnlikeElements(is_same)
        word = self._words.add("state", (), span, len(variables))
        variables.append(Variable(node, age, elements, word, start))
        self._numbers(start)  # Its column keeps elements that start differently from counting as equal.
        if len(variables) > MAX_EXACT_STATE_BITS:
            raise too_wide()
        return word

    def _next_value(self, variable: Variable) -> int:
        node, elements = variable.node, variable.elements
        if variable.age > 1:
            return self._variable(node, variable.age - 1, elements, node.span, variable.start)
        if variable.age == 1:
            return self._word_of(_Read(node, elements))
        assert node.following is not None
        return self._word_of(_Read(node.following, elements_read(node, elements, node.following)))

    def _readers_by_source(self) -> list[dict[int, _Read]]:
        """Groups the random words, with their reads. A group reads one source at one position."""
        if not self._random:
            return []
        sources = np.array([x.node.setting.sources.identities_of(x.elements) for x in self._random.values()])
        firsts = _first_equal_rows(sources)
        if (firsts != firsts[:, :1]).any():  # Two reads share a source in some elements, and not in others.
            raise UnlikeElements(distinct_rows(firsts.T)[1])
        groups: dict[tuple[int, int], dict[int, _Read]] = defaultdict(dict)
        for first, (word, read) in zip(firsts[:, 0].tolist(), self._random.items(), strict=True):
            groups[first, read.lag][word] = read
        self.reads_the_past |= len(groups) > len({first for first, _ in groups})  # One source has two lags.
        return list(groups.values())

    def _from_one_source(self, readers: dict[int, _Read]) -> dict[int, Word]:
        """Gives the words that replace those of streams which compare one source's number with their thresholds.

        The source's outcome is the count of the thresholds that lie above its number. With the thresholds ranked from
        the highest, which has the rank 0, a comparison gives 1 where its rank is less than that outcome.
        """
        words, reads = self._words, list(readers.values())
        if isinstance(reads[0].node.setting, Uniform):
            return {}
        thresholds = np.concatenate([self._chances_of_one(read) for read in reads])
        order = np.argsort(-thresholds, axis=0, kind="stable")
        # An outcome's chance is the gap between two neighbours in the list of 1, the falling thresholds and 0.
        chances = abs(np.diff(np.take_along_axis(thresholds, order, 0), axis=0, prepend=1, append=0))
        column = self._new_column(chances.T)
        if len(reads) == 1:  # The outcome is the stream's own state.
            return dict.fromkeys(readers, Word("source", (), low=0, high=len(thresholds), setting=column))
        outcome = words.add("source", (), Span(0, len(thresholds)), column)
        ranks = iter(order.argsort(axis=0))
        replaced = {}
        for word, read in readers.items():
            span = read.node.span
            comparisons = [words.add("less", (self._numbers(next(ranks)), outcome), BIT) for _ in range(span.top)]
            # Other words read this one by its number, so it stays, as 1 times the new total.
            replaced[word] = Word("scale", (words.total(comparisons, span),), low=0, high=span.top, setting=1)
        return replaced

    def _chances_of_one(self, read: _Read) -> np.ndarray:
        """Gives, in row j, the chance that a random stream's state is above j, for each element of the cone."""
        if read.node not in self._probabilities:
            draw = read.node.setting
            self._probabilities[read.node] = draw.probabilities().reshape(draw.planes, -1)
        return self._probabilities[read.node][:, read.elements]


def _first_equal_rows(table: np.ndarray) -> np.ndarray:
    """Gives, for each entry of a table of numbers from 0 up, the first row that has the same number in that column."""
    order = np.argsort(table, axis=0, kind="stable")
    begins_run = np.diff(np.take_along_axis(table, order, 0), axis=0, prepend=-1) != 0
    run_starts = np.maximum.accumulate(begins_run * np.arange(len(table))[:, None], axis=0)
    firsts = np.empty_like(order)
    np.put_along_axis(firsts, order, np.take_along_axis(order, run_starts, 0), 0)
    return firsts
