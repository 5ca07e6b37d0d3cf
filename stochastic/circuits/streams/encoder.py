"""`Encoder` turns probabilities into streams.

Each call takes the next source numbers, and describes what it makes as a `Draw` (draws/). An ordinary encoder then
draws the bits at once. An architecture's encoder (traced_function.py) keeps the description as a node of its graph.

Most of the private methods serve `correlated_with`. An array remembers its `Sources`, so new streams can be compared
with the same numbers. A single stream, or a gate's output, needs the slower ways of draws/correlated.py.
"""

import math
import secrets
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from stochastic.circuits.draws.correlated import Around, CorrelatedGroup, Drawing, SingleSource, group_of
from stochastic.circuits.draws.draws import Compared, Draw, Single, Uniform, shares_above
from stochastic.circuits.draws.fixed import Counter, FixedLfsr, Input, Sobol
from stochastic.circuits.draws.numbers import checked_counter, checked_register, sobol_masks
from stochastic.circuits.stored.checks import check_range, common_shape, masses_of, number_array, shares_of
from stochastic.circuits.stored.data import SourceRecord, StreamData, check_alike
from stochastic.circuits.stored.independence import PATTERNED, SourceSet, joined, met, set_of, source_set
from stochastic.circuits.stored.sources import MOST_TRACKED_REGISTERS, Settings, Sources
from stochastic.circuits.stored.storage import choose_storage
from stochastic.circuits.streams.functions import stack
from stochastic.circuits.streams.operators import whole_array
from stochastic.circuits.streams.stream import Stream, data_of
from stochastic.circuits.tracing.graph import TracedError, check_new_source, tracing
from stochastic.core.engine.options import DEFAULT_LENGTH, Sampling
from stochastic.core.engine.sampler import fresh_seed
from stochastic.core.errors import InputError, prefixed, warn
from stochastic.core.limits import MAX_STATES, MAX_STREAM_ELEMENTS
from stochastic.core.program.streams import DIGITS, Plane
from stochastic.core.values.options import items_of, whole_number


class Encoder:
    """Makes streams of one length. Each call takes new sources, and for one seed the n-th call is always the same.

    Sources are independent under "bernoulli" and "non-bernoulli". Sobol dimensions and narrow registers can be
    correlated, and so can two encoders; a gate warns when such streams meet. Use one encoder for a circuit.

    Args:
        length: The positions in each stream, as a number or as text such as "2^20". Default: 2^24.
        encoding: "bernoulli" (independent bits), "non-bernoulli" (an exact count of ones), "sobol" (scrambled
            low-discrepancy numbers) or "lfsr" (a shift register that is renewed for every position).
        seed: From 0 to 2^64 - 1. Default: a fresh one, which the attribute `seed` gives.
        backend: "auto" (the GPU if there is one that works, else the CPU), "gpu", "cpu" or "numpy". All give the
            same bits.
        lfsr_width: The bits of each register under "lfsr", from 2 to 64.

    Examples:
        >>> enc = Encoder(length=1000, encoding="non-bernoulli", seed=1)
        >>> enc.encode(0.9).decode()
        0.9
    """

    def __init__(
        self,
        length: float | str = DEFAULT_LENGTH,
        encoding: str = "bernoulli",
        seed: int | None = None,
        backend: str = "auto",
        lfsr_width: int = 32,
    ) -> None:
        given: dict[str, Any] = {"length": length, "seed": seed, "backend": backend, "lfsr_width": lfsr_width}
        options = Sampling(encoding=encoding, **given)
        self.length: int = options.length or DEFAULT_LENGTH
        self.encoding: str = options.encoding.name
        self.seed: int = fresh_seed() if options.seed is None else options.seed
        self.lfsr_width: int = options.encoding.lfsr_width
        self._storage = choose_storage(options.backend)
        self.backend: str = self._storage.backend.name
        self._settings = Settings(secrets.randbits(60), self.length, options.encoding, self.seed)
        self._sources = 0
        options.encoding.warn_past_period(self.length)

    def encode(
        self, value: float | Sequence[float], *, correlated_with: Stream | None = None, bipolar: bool = False
    ) -> Stream:
        """Makes one stream, from a new source.

        Args:
            value: The probability of a 1, or a list with the probability of each state 0, 1, ... (at most 256).
            correlated_with: A stream to nest with (SCC +1), and so with every other stream correlated with it.
                With an array whose elements have sources of their own, the result has its shape.
            bipolar: `value` runs from -1 to 1, and the probability of a 1 is (1 + value) / 2.

        Returns:
            The stream.

        Examples:
            >>> Encoder(1000, "non-bernoulli", seed=1).encode([0.1, 0.3, 0.6]).decode().tolist()
            [0.1, 0.3, 0.6]
        """
        masses = masses_of(value, bipolar, "encode_each")
        self._storage.check_memory(1, self.length, len(masses) + 2)
        if correlated_with is None:
            draw = Single(self._new_sources(), masses)
            return Stream(self._drawn(draw, set_of(draw.sources), SingleSource(draw)))
        reference = self._reference(correlated_with)
        if _has_group(reference):
            return Stream(self._in_group(reference, masses))
        return Stream(self._beside(reference, [np.array(share) for share in shares_above(masses)]))

    def encode_each(
        self, values: Any, *, shared: bool = False, correlated_with: Stream | None = None, bipolar: bool = False
    ) -> Stream:
        """Makes an array of two-state streams, one for each value.

        Args:
            values: Probabilities of a 1, in a list or an array of any shape.
            shared: Give all elements one new source, so that they nest (SCC +1), as in a circuit with one number
                generator. Otherwise each has a new source of its own; "sobol" has 21,201 in all.
            correlated_with: Use the sources of these streams instead. Where each has its own, the shapes broadcast.
            bipolar: The values run from -1 to 1.

        Returns:
            Streams with the shape of `values`.

        Examples:
            >>> enc = Encoder(100, "non-bernoulli", seed=1)
            >>> x = enc.encode_each([0.2, 0.5, 0.9], shared=True)
            >>> (x[:, None] ^ x).decode().tolist()
            [[0.0, 0.3, 0.7], [0.3, 0.0, 0.4], [0.7, 0.4, 0.0]]
        """
        values = number_array("values", values)
        if not values.ndim:
            return self.encode(values.item(), correlated_with=correlated_with, bipolar=bipolar)
        # The values may have to be copied, as doubles: that is one word more for each stream.
        self._storage.check_memory(values.size, self.length, 1, more_words=1)
        if shared and correlated_with is None and not tracing.get():
            return Stream(self._from_shared_source(values, bipolar))
        check_range("values", values, bipolar)
        if correlated_with is None:
            return Stream(self._from_new_sources([values], shared, bipolar))
        reference = self._reference(correlated_with)
        if _has_group(reference):
            return Stream(self._each_in_group(reference, shares_of(values, bipolar)))
        source = self._source_of(reference)
        if shared and reference.size > 1 and not (isinstance(source, Sources) and source.is_shared):
            raise InputError("streams can't share one source and nest with streams that don't; drop shared=True")
        return Stream(self._beside(reference, [values], bipolar))

    def uniform(self, bits: int, shape: int | Sequence[int] = ()) -> Stream:
        """Makes streams of whole numbers that are uniform from 0 to 2^bits - 1, each from a new source.

        They are the numbers that a comparator reads. Under "non-bernoulli" all values are as nearly equally frequent as
        the length allows. Under "lfsr" they are a register's top bits, inverted.

        Args:
            bits: The binary digits of each number, from 1 to 62, and under "lfsr" at most `lfsr_width`.
            shape: The shape of the array.

        Examples:
            >>> Encoder(64, "sobol", seed=1).uniform(2).decode().tolist()
            [0.25, 0.25, 0.25, 0.25]
        """
        bits = whole_number("bits", bits, 1, DIGITS)
        sizes = tuple(whole_number("a size in shape", size, 0, MAX_STREAM_ELEMENTS) for size in items_of(shape))
        if bits > (self._settings.encoding.register_bits or bits):
            raise InputError(
                f"a {self.lfsr_width}-bit register can't give numbers of {bits} bits; use a larger lfsr_width"
            )
        self._storage.check_memory(math.prod(sizes), self.length, bits, more_words=1)
        sources = self._new_sources(sizes)
        return Stream(self._drawn(Uniform(sources, bits), set_of(sources)))

    def lfsr(self, taps: Sequence[int], state: Any = 1, *, form: str = "fibonacci") -> Stream:
        """The values of `stochastic.lfsr` as a stream of whole numbers. Neither the seed nor the encoding changes them.

        Args:
            taps: The tapped bits, counting from 1. The largest is the width W, at most 62.
            state: The first value, from 1 to 2^W - 1. An array gives a register for each.
            form: "fibonacci" or "galois".

        Examples:
            >>> Encoder(7).lfsr((3, 2)).to_numpy().tolist()
            [1, 2, 5, 3, 7, 6, 4]
        """
        return self._fixed(FixedLfsr(self.length, *checked_register(taps, state, form, DIGITS)), PATTERNED)

    def counter(self, bits: int, hold: int = 1, *, start: int = 0) -> Stream:
        """The values of `stochastic.counter` as a stream of whole numbers.

        Args:
            bits: The counter's width, from 1 to 62.
            hold: The positions for which each value stays.
            start: The first value.

        Examples:
            >>> Encoder(10).counter(2, hold=2).to_numpy().tolist()
            [0, 0, 1, 1, 2, 2, 3, 3, 0, 0]
        """
        return self._fixed(Counter(self.length, *checked_counter(bits, hold, start)), {})

    def sobol(self, dimension: Any, bits: int) -> Stream:
        """Makes a stream of whole numbers that are 2^bits times the plain Sobol points of `stochastic.sobol`.

        They repeat after 2^bits positions. Neither the seed nor the encoding changes them.

        Args:
            dimension: From 1 to 21,201. Different dimensions multiply well. An array gives a stream for each.
            bits: The binary digits of each number, from 1 to 62.

        Examples:
            >>> Encoder(10).sobol(dimension=2, bits=3).to_numpy().tolist()
            [0, 4, 2, 6, 3, 7, 1, 5, 0, 4]
        """
        masks = sobol_masks(dimension, whole_number("bits", bits, 1, DIGITS))
        return self._fixed(Sobol(self.length, masks), PATTERNED)

    def input(self, name: str, value: Any, bits: int) -> Stream:
        """Makes a stream that holds one whole number at every position, and that is a port of the hardware.

        Its range is 0 to 2^bits - 1, whatever its value. So `cost` counts the gates that any value needs, where a
        plain constant would be folded away.

        Args:
            name: The name of the Verilog port.
            value: A whole number from 0 to 2^bits - 1, or an array of them.
            bits: The binary digits of each number, from 1 to 62.

        Examples:
            >>> enc = Encoder(256)
            >>> (enc.sobol(1, bits=8) < enc.input("x", value=64, bits=8)).decode()
            0.25
        """
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"an input's name must be text, not {name!r}; write it as enc.input('x', 100, bits=8)")
        with prefixed(f"the input {name!r}:"):
            bits = whole_number("bits", bits, 1, DIGITS)
            values = _input_values(value, bits)
        return self._fixed(Input(self.length, name, values, bits), {})

    def regenerate(self, stream: Stream) -> Stream:
        """Decodes a stream and encodes it again, which removes its correlation with others.

        Args:
            stream: A stream or an array, with at most 256 states.

        Returns:
            Streams of the same shape and this encoder's length, each from a new source.

        Examples:
            >>> Encoder(8, "non-bernoulli", seed=1).regenerate(Stream.from_bits("1110")).decode()
            0.75
        """
        (data,) = data_of([stream])
        if not data.shape:
            return self.encode(stream.decode())
        if data.top >= MAX_STATES:
            raise InputError(f"an encoded stream has at most {MAX_STATES} states, not {data.top + 1}; use mvel first")
        self._storage.check_memory(data.size, self.length, data.top, more_words=1)
        above = data.length - np.cumsum(data.state_counts(), axis=-1)
        return Stream(self._from_new_sources([above[..., j] / data.length for j in range(data.top)]))

    def __repr__(self) -> str:
        return f"Encoder(length={self.length}, encoding={self.encoding!r}, seed={self.seed}, backend={self.backend!r})"

    def _planes(self, draw: Draw) -> Sequence[Plane]:
        """Draws the planes of a description. An architecture's encoder overrides this, and stores nothing."""
        check_new_source(self._settings)
        return draw.whole(self._storage)

    def _ones(self, plane: Plane) -> np.ndarray:
        """Counts the ones of a whole plane. An architecture's encoder overrides this, since it has no whole plane."""
        return self._storage.kernels.ones(plane)

    def _drawing(self) -> Drawing:
        return Drawing(self._settings, self._storage, self._new_sources, self._planes, self._ones)

    def _data(self, planes: Sequence[Plane], depends_on: SourceSet, source: SourceRecord | None = None) -> StreamData:
        return StreamData(self.length, self._storage, planes, len(planes), None, depends_on, source)

    def _drawn(self, draw: Draw, depends_on: SourceSet, source: SourceRecord | None = None) -> StreamData:
        return StreamData(self.length, self._storage, self._planes(draw), draw.top, draw.weights, depends_on, source)

    def _fixed(self, draw: Draw, depends_on: SourceSet) -> Stream:
        self._storage.check_memory(math.prod(draw.shape), self.length, draw.planes)
        return Stream(self._drawn(draw, depends_on))

    def _new_sources(self, shape: tuple[int, ...] = ()) -> Sources:
        """Takes the sources of one call. They share one number, except that each Sobol element has its dimension."""
        encoding, first, count = self._settings.encoding, self._sources, math.prod(shape)
        encoding.check_dimensions(first + count)
        if count > encoding.period:
            warn(
                f"{count:,} streams can't all have their own {self.lfsr_width}-bit register state, so some are fully "
                "correlated; use a larger lfsr_width"
            )
        elif count > MOST_TRACKED_REGISTERS and encoding.register_bits and self._settings.may_be_tied:
            warn(
                f"among {count:,} streams, some {self.lfsr_width}-bit registers all but surely start in step, so those "
                "streams are fully correlated; use a larger lfsr_width"
            )
        self._sources += count if encoding.has_dimensions else 1
        return Sources(self._settings, first, shape, count)

    def _reference(self, stream: Stream) -> StreamData:
        """Checks the argument `correlated_with`, and gives its data."""
        (reference,) = data_of([stream])
        if tracing.get() and reference.source is None:
            check_new_source(self._settings)
            raise TracedError(
                "in an architecture, correlated_with takes only what encode or encode_each gave, since any other "
                "would need the whole stream to be stored. Make two comparisons with one r = enc.uniform(8) instead: "
                "r < 128 and r < 77 nest, and r < 128 and r >= 179 overlap as little as they can"
            )
        check_alike([StreamData(self.length, self._storage, (), 1), reference])
        if reference.weights is not None:
            raise InputError("a stream can't be nested in a weighted sum; use mvel on the sum first")
        return reference

    def _source_of(self, reference: StreamData) -> Sources | Around | None:
        """Gives the sources of an array, if they are known and give streams of our encoding."""
        source = reference.source
        if not isinstance(source, Sources | Around):
            return None
        sources = source.sources if isinstance(source, Around) else source
        return source if sources.settings.encoding.name == self.encoding else None

    def _from_new_sources(self, levels: list[np.ndarray], shared: bool = False, bipolar: bool = False) -> StreamData:
        """Makes an array from new sources. Its plane j, which says "state > j", encodes the values levels[j]."""
        sources = self._new_sources(() if shared else levels[0].shape)
        return self._drawn(Compared(sources, levels, bipolar), set_of(sources), sources)

    def _from_shared_source(self, values: np.ndarray, bipolar: bool) -> StreamData:
        """Makes an array from one new source, and checks the values on the way. A refused call uses up no source."""
        sources = self._new_sources()
        draw = Compared(sources, [values], bipolar, partial(check_range, "values", values, bipolar))
        try:
            return self._drawn(draw, set_of(sources), sources)
        except InputError:
            self._sources = sources.first
            raise

    def _beside(self, reference: StreamData, levels: list[np.ndarray], bipolar: bool = False) -> StreamData:
        """Makes an array from the sources of another. If those aren't known, new ones fill in around its planes."""
        source = self._source_of(reference)
        if source is None:
            source = Around(self._new_sources(reference.shape), replace(reference, source=None))
            reference.source = reference.source or source
        sources = source.sources if isinstance(source, Around) else source
        shape = common_shape([levels[0].shape, sources.shape], "values and the streams to correlate them with")
        levels = [np.broadcast_to(values, shape) for values in levels]
        self._storage.check_memory(
            math.prod(shape), self.length, len(levels) + 6 * (source is not sources), more_words=1
        )
        if isinstance(source, Sources):
            sources = source.broadcast(shape)
            return self._drawn(Compared(sources, levels, bipolar), reference.depends_on, sources)
        depends_on = (
            joined([set_of(sources), source.array.depends_on]) if sources.chosen is None else reference.depends_on
        )
        around = source.broadcast(shape)
        with self._storage.backend.active():
            planes = tuple(around.nested(shares_of(values, bipolar), self._drawing()) for values in levels)
        return self._data(planes, depends_on, around)

    def _own_sources(self, group: CorrelatedGroup) -> Sources | None:
        """Gives the one source behind a whole group, if it is ours and its numbers can be compared with new values."""
        is_ours = group.sources and group.sources.settings == self._settings
        return group.sources if is_ours and self._settings.encoding.is_sequence else None

    def _in_group(self, reference: StreamData, masses: list[float]) -> StreamData:
        """Makes one stream that nests with a single stream and all of its group."""
        drawing, shares, first = self._drawing(), shares_above(masses), self._sources
        with self._storage.backend.active():
            group = group_of(reference, drawing)
            if sources := self._own_sources(group):
                planes = self._planes(draw := Single(sources, masses))
                group.add(draw, planes, shares)
            else:
                planes = tuple(group.nested(share, drawing) for share in shares)
        depends_on = met([reference.depends_on, source_set(self._settings, first, self._sources - first)])
        return self._data(planes, depends_on, group)

    def _each_in_group(self, reference: StreamData, shares: np.ndarray) -> StreamData:
        """Makes an array that nests with a single stream, as if `encode` took each distinct value in rising order."""
        drawing, first = self._drawing(), self._sources
        with self._storage.backend.active():
            group = group_of(reference, drawing)
            if (sources := self._own_sources(group)) or not shares.size:
                sources = sources or Sources(self._settings, 0)
                return self._drawn(Compared(sources, [shares]), reference.depends_on, sources)
            distinct, which = np.unique(shares, return_inverse=True)
            self._storage.check_memory(2 * len(distinct) + shares.size, self.length, 1)
            members = [Stream(self._data((group.nested(share, drawing),), {})) for share in distinct.tolist()]
        (chosen,) = data_of([stack(members)[which.reshape(shares.shape)]])
        depends_on = joined([reference.depends_on, source_set(self._settings, first, self._sources - first)])
        return self._data(chosen.planes, depends_on, group)


def _input_values(value: Any, bits: int) -> np.ndarray:
    try:
        values = whole_array(value, from_floats=True)
    except InputError:
        raise InputError(
            f"its value must be a whole number, or an array of them; for a probability p, give round(p * {2**bits - 1})"
        ) from None
    outside = (values < 0) | (values >= 2**bits)
    if outside.any():
        wrong = np.array(value, object)[outside][0]
        remedy = "add an offset, and subtract it from the stream" if wrong < 0 else "give it more bits"
        raise InputError(f"the value {wrong} doesn't fit {bits} bits, which hold 0 to {2**bits - 1:,}; {remedy}")
    return values


def _has_group(stream: StreamData) -> bool:
    """Says whether streams are correlated with this one through a `CorrelatedGroup`, and not through `Sources`."""
    if stream.source is None:
        return not stream.shape
    return isinstance(stream.source, SingleSource | CorrelatedGroup)
