"""The cone that feeds one element of a node, as operations on single whole numbers.

Many elements are followed at once, as long as their cones have one structure. What differs between them, such as a
probability or a constant, goes into a column with an entry for each.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Generator
from typing import Any, NamedTuple

import numpy as np

from stochastic.circuits.draws.draws import Draw, RandomDraw, Uniform
from stochastic.circuits.operations.spans import BIT, Span
from stochastic.circuits.schedule.words import Words
from stochastic.circuits.tracing.graph import Node
from stochastic.core.errors import LimitError
from stochastic.core.limits import MAX_EXACT_CONE, MAX_EXACT_STATE_BITS
from stochastic.core.program.circuits import Word

Read = tuple[Node, np.ndarray, int]  # a node, its flat element for each of ours, and how many positions earlier
_TIME = Span(0, 2**62)
_FEW_CHOICES = 8  # a multiplexer of so many has few joint outcomes as it is


class Unlike(Exception):
    """The elements' cones differ. Those with equal `kinds` may be alike."""

    def __init__(self, kinds: np.ndarray) -> None:
        self.kinds = kinds


class Variable(NamedTuple):
    """A part of the state: a register, or the place `age` in a delay line behind the node."""

    node: Node
    age: int
    elements: np.ndarray
    word: int
    start: np.ndarray  # for each element


def _places(elements: np.ndarray, shape: tuple[int, ...]) -> list[np.ndarray]:
    return [elements // math.prod(shape[axis + 1 :]) % size for axis, size in enumerate(shape)]


def _flat(elements: np.ndarray, places: list[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    """The flat elements at these places of an array, which may be broadcast."""
    found = np.zeros_like(elements)
    for place, size in zip(places[len(places) - len(shape) :], shape, strict=True):
        found = found * size + (place if size > 1 else 0)
    return found


def elements_read(node: Node, elements: np.ndarray, given: Node) -> np.ndarray:
    """The flat elements of an input that these of the node read. A sum gives them a first axis, for its terms."""
    if node.name == "sum":
        count, inner = given.shape[node.setting[0]], math.prod(given.shape[node.setting[0] + 1 :])
        return (elements // inner * count + np.arange(count)[:, None]) * inner + elements % inner
    if node.name != "wiring" and given.shape == node.shape:
        return elements
    places = _places(elements, node.shape)
    if node.name != "wiring":
        return _flat(elements, places, given.shape)
    table, strides = node.setting.pattern
    return sum(map(np.multiply, places, strides), table.flat[_flat(elements, places, table.shape)])


def parts_read(node: Node, elements: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each element of a concatenation: the number of its input, and its flat element there."""
    axis, inner = node.setting.axis, math.prod(node.shape[node.setting.axis + 1 :])
    ends = np.cumsum([0, *(x.shape[axis] for x in node.inputs)])
    outer, place = np.divmod(elements // inner, node.shape[axis])
    parts: Any = np.searchsorted(ends, place, side="right") - 1
    return parts, (outer * np.diff(ends)[parts] + place - ends[parts]) * inner + elements % inner


def distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The number of the first row of each kind, and each row's kind."""
    keys = np.ascontiguousarray(rows).view(f"V{rows.itemsize * rows.shape[1]}").ravel()
    _, firsts, kinds = np.unique(keys, return_index=True, return_inverse=True)
    return firsts, kinds


class Cone:
    """`words` has those of `Words`, and these:

    | name | setting | value |
    | --- | --- | --- |
    | "column" | the column's number | a whole number for each element |
    | "source" | the same | an outcome, whose probabilities are the element's row |
    | "uniform" | | a number of its own, uniform over the word's range |
    | "state" | | a `Variable`, or the clock, which counts positions |
    | "fixed" | a draw and a lag | what that sequence has at the clock's position less the lag, in an element |

    A delay reads its sources at an earlier position, where they are new ones. With `keeps_delays` it is a line of
    registers instead. Positions from `stop` on don't matter. `draws` keeps what is known of each source node.
    """

    def __init__(self, node: Node, elements: np.ndarray, stop: float, keeps_delays: bool, draws: dict[Node, Any]):
        self.size, self._stop, self._keeps_delays, self._draws = len(elements), stop, keeps_delays, draws
        self.columns: list[np.ndarray] = []
        self.variables: list[Variable] = []
        self.lags = {0}  # the positions at which a delay begins to let its input through
        self.fixed: dict[Draw, list[np.ndarray]] = defaultdict(list)  # the elements that are read of each
        self.remembers = False  # whether one position reads a register's past, or a source's present and its past
        self._words = Words()
        self._known: dict[tuple[Node, bytes, int], int] = {}
        self._random: list[tuple[int, Read]] = []
        self.clock = self._words.add("state", (), _TIME, "clock")
        self.output = self._word((node, elements, 0))
        self.following: list[int] = []  # the next value of each variable
        while len(self.following) < len(self.variables):
            self.following.append(self._following(self.variables[len(self.following)]))
        self._join_sources()
        self._chain_multiplexers()

    def _word(self, read: Read) -> int:
        """Without recursion, since a circuit may be thousands of operations deep."""
        waiting: list[tuple[Any, Generator[Read, Any, int]]] = []
        asked: Read | None = read
        while True:
            if asked:
                key = asked[0], asked[1].tobytes(), asked[2]
                if (word := self._known.get(key)) is None:
                    waiting.append((key, self._spelled(*asked)))
                if max(len(self._known) + len(waiting), len(self._words.numbers)) > MAX_EXACT_CONE:
                    raise LimitError(f"an element depends on more than the limit of {MAX_EXACT_CONE:,} operations")
                if len(self._known) * self.size > 2**23 and self.size > 1:  # 64 MB of elements
                    raise Unlike(np.arange(self.size) * 8 // self.size)
            if not waiting:
                return int(word or 0)
            try:
                asked = waiting[-1][1].send(word)
            except StopIteration as done:
                asked = None
                word = self._known[waiting.pop()[0]] = done.value

    def _spelled(self, node: Node, elements: np.ndarray, lag: int) -> Generator[Read, Any, int]:
        """Yields what it reads, and is sent the word of each."""
        words = self._words
        if node.name == "constant":
            return self._numbers(node.setting.flat[elements])
        if node.name == "source":
            return self._source(node, elements, lag)
        if node.name == "register":
            self.remembers |= lag > 0
            start = np.broadcast_to(node.setting, node.shape).flat[elements]
            return self._variable(node, 0, elements, node.span, start)
        if node.name == "concatenate":
            parts, within = parts_read(node, elements)
            if np.ptp(parts):
                raise Unlike(parts)
            return (yield node.inputs[parts[0]], within, lag)
        if node.name == "delay":
            (given,), lag = node.inputs, lag + node.setting
            if lag >= self._stop:
                return words.constant(0)
            if self._keeps_delays and lag:
                for age in range(1, lag + 1):
                    word = self._variable(given, age, elements, node.span, np.zeros_like(elements))
                return word
            self.lags.add(lag)
            is_early = words.add("less", (self.clock, words.constant(lag)), BIT)
            return words.add("where", (is_early, words.constant(0), (yield given, elements, lag)), node.span)
        operands = []
        for given in node.inputs:
            for own in np.atleast_2d(elements_read(node, elements, given)):
                operands.append((yield given, own, lag))
        if node.name in ("wiring", "sum"):
            return words.total(operands, node.span)
        if node.name == "gate" and node.setting.type == "voter":  # a running sum has fewer outcomes than its adders
            fields = dict(node.setting.fields)
            weights = fields["weights"] or [1] * len(operands)
            span = Span(0, sum(weight * x.span.top for weight, x in zip(weights, node.inputs, strict=True)))
            terms = [words.add("scale", [x], span, weight) for x, weight in zip(operands, weights, strict=True)]
            if span.fits:
                return words.add("less", (words.constant(fields["k"] - 1), words.total(terms, span)), BIT)
        return words.element(node, operands)

    def _numbers(self, values: np.ndarray) -> int:
        low, high = int(values.min()), int(values.max())
        if low == high:
            return self._words.constant(low)
        self.columns.append(values.astype(np.int64))
        return self._words.add("column", (), Span(low, high), len(self.columns) - 1)

    def _source(self, node: Node, elements: np.ndarray, lag: int) -> int:
        if not isinstance(node.setting, RandomDraw):
            self.fixed[node.setting].append(elements)
            return self._words.add("fixed", (self.clock, self._numbers(elements)), node.span, (node.setting, lag))
        word = self._words.add("uniform", (), node.span, len(self._random))  # until `_join_sources` knows better
        self._random.append((word, (node, elements, lag)))
        return word

    def _variable(self, node: Node, age: int, elements: np.ndarray, span: Span, start: np.ndarray) -> int:
        for other in self.variables:
            if (other.node, other.age) == (node, age) and (same := other.elements == elements).any():
                if not same.all():
                    raise Unlike(same)
                return other.word
        word = self._words.add("state", (), span, len(self.variables))
        self.variables.append(Variable(node, age, elements, word, start))
        self._numbers(start)  # so that elements that start differently don't count as equal
        if len(self.variables) > MAX_EXACT_STATE_BITS:
            raise too_wide()
        return word

    def _following(self, variable: Variable) -> int:
        node, age, elements, *_ = variable
        if age > 1:
            return self._variable(node, age - 1, elements, node.span, variable.start)
        if age:
            return self._word((node, elements, 0))
        assert node.following is not None
        return self._word((node.following, elements_read(node, elements, node.following), 0))

    def _join_sources(self) -> None:
        """Streams that share a source get one word for it: how many of their thresholds its number lies below."""
        words, replaced = self._words, {}
        for readers in self._by_source():
            nodes = [node for _, (node, _, _) in readers]
            if isinstance(nodes[0].setting, Uniform):
                continue
            shares = np.concatenate([self._draws[node][1][:, elements] for _, (node, elements, _) in readers])
            order = np.argsort(-shares, axis=0, kind="stable")
            self.columns.append(abs(np.diff(np.take_along_axis(shares, order, 0), axis=0, prepend=1, append=0)).T)
            source = Word("source", (), 0, len(shares), len(self.columns) - 1)
            if len(readers) == 1:
                replaced[readers[0][0]] = source
                continue
            outcome, ranks = words.add("source", (), Span(0, source.high), source.setting), iter(order.argsort(axis=0))
            for word, (node, _, _) in readers:
                planes = [words.add("less", (self._numbers(next(ranks)), outcome), BIT) for _ in range(node.span.top)]
                replaced[word] = Word("scale", (words.total(planes, node.span),), 0, node.span.top, 1)
        self.words = [replaced.get(number, word) for number, word in enumerate(words.numbers)]

    def appended(self, name: str, *operands: int, span: Span = _TIME, setting: Any = None) -> int:
        self.words.append(Word(name, operands, span.bottom, span.top, setting))
        return len(self.words) - 1

    def constant(self, value: int) -> int:
        return self.appended("constant", span=Span(value, value))

    def _chain_multiplexers(self) -> None:
        """A tree of them holds a result for each level, and a chain, which takes one choice after another, only one."""
        words, inner = self.words, set()
        readers = Counter([self.output, *self.following, *(x for word in words for x in word.operands)])
        zero, one = self.constant(0), self.constant(1)
        if len(self.lags) > 1:  # the choices wait for the clock, so their conditions shouldn't all be worked out first
            one = self.appended("less", self.constant(-1), self.clock, span=BIT)
        for root in reversed(range(len(words))):
            if words[root].name != "where" or root in inner:
                continue
            choices, waiting = [], [(root, one)]  # each with the condition under which it is taken
            while waiting:
                number, taken = waiting.pop()
                if words[number].name == "where" and (number == root or readers[number] == 1):
                    inner.add(number)
                    condition, a, b = words[number].operands
                    waiting.append((a, self.appended("where", condition, taken, zero, span=BIT)))
                    waiting.append((b, self.appended("where", condition, zero, taken, span=BIT)))
                else:
                    choices.append((number, taken))
            if sum(words[number].name not in ("constant", "column") for number, _ in choices) > _FEW_CHOICES:
                span = Span(words[root].low, words[root].high)
                held = self.constant(span.bottom)
                for number, taken in choices:
                    held = self.appended("where", taken, number, held, span=span)
                words[root] = words[held]

    def _by_source(self) -> list[list[tuple[int, Read]]]:
        """The reads of random draws, for each source and position."""
        if not self._random:
            return []
        for _, (node, _, _) in self._random:
            if node not in self._draws:
                draw = node.setting
                shares = None if isinstance(draw, Uniform) else draw.probabilities().reshape(draw.planes, -1)
                self._draws[node] = draw.source_numbers(), shares
        sources = np.array([self._draws[node][0].flat[elements] for _, (node, elements, _) in self._random])
        order = np.argsort(sources, axis=0, kind="stable")
        is_new = np.diff(np.take_along_axis(sources, order, 0), axis=0, prepend=-1) != 0
        runs = np.maximum.accumulate(is_new * np.arange(len(order))[:, None], axis=0)
        firsts = np.empty_like(order)  # for each read, the first one of the same source
        np.put_along_axis(firsts, order, np.take_along_axis(order, runs, 0), 0)
        if (firsts != firsts[:, :1]).any():
            raise Unlike(distinct_rows(firsts.T)[1])
        groups = defaultdict(list)
        for first, (word, read) in zip(firsts[:, 0].tolist(), self._random, strict=True):
            groups[first, read[2]].append((word, read))
        self.remembers |= len(groups) > len({first for first, _ in groups})
        return list(groups.values())

    def distinct(self) -> tuple[np.ndarray, np.ndarray]:
        """One element for each set of values that occurs, and each element's set."""
        columns = [x.reshape(self.size, -1).copy().view(np.int64) for x in self.columns]
        return distinct_rows(np.concatenate([np.zeros((self.size, 1), np.int64), *columns], axis=1))

    def behind(self, target: int) -> list[int]:
        """The words that one depends on, and itself, each soon before it is first read."""
        order: dict[int, None] = {}
        waiting = [target]
        while waiting:
            word = waiting.pop()
            if word < 0:
                order[~word] = None
            elif word not in order:
                name, operands, *_ = self.words[word]  # a chain of multiplexers begins behind their last operands
                waiting += (~word, *(operands if name == "where" else operands[::-1]))
        return list(order)


def too_wide() -> LimitError:
    return LimitError(
        f"an element depends on more than the limit of {MAX_EXACT_STATE_BITS} bits of registers and delays"
    )


def cone_of(node: Node, elements: np.ndarray, stop: float, draws: dict[Node, Any]) -> Cone:
    """A register has seen the past of its sources, so beside one, a second look at a source is no new source."""
    cone = Cone(node, elements, stop, False, draws)
    return Cone(node, elements, stop, True, draws) if cone.variables and cone.remembers else cone
