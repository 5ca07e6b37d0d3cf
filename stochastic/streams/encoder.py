"""Turns probabilities into streams, and numbers their sources."""

import math
import secrets
from collections.abc import Sequence
from typing import Any

import numpy as np

from stochastic.engine.options import DEFAULT_LENGTH, Sampling
from stochastic.engine.sampler import fresh_seed
from stochastic.errors import InputError, warn
from stochastic.limits import MAX_STATES
from stochastic.program import lfsr
from stochastic.program.encodings import encoding_named
from stochastic.streams.checks import check_range, common_shape, masses_of, number_array, shares_of
from stochastic.streams.correlated import CorrelatedGroup, SingleSource, group_of, shares_above
from stochastic.streams.data import StreamData, check_alike
from stochastic.streams.independence import joined, met, source_set
from stochastic.streams.settings import Settings
from stochastic.streams.single import draw
from stochastic.streams.sources import Sources
from stochastic.streams.storage import choose_storage
from stochastic.streams.stream import Stream, data_of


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
        storage = choose_storage(options.backend)
        self.backend: str = storage.backend.name
        self._settings = Settings(secrets.randbits(60), self.length, self.encoding, self.seed, self.lfsr_width, storage)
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
        settings = self._settings
        settings.storage.check_memory(1, self.length, len(masses) + 2)
        if correlated_with is None:
            source = self._new_sources()
            planes = draw(settings, masses, source, self.length)
            depends_on, drawn = source_set(settings, source), SingleSource(settings, source, masses)
            return Stream(StreamData(self.length, settings.storage, planes, len(planes), None, depends_on, drawn))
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
        self._settings.storage.check_memory(values.size, self.length, 1, more_words=1)
        check_range("values", values, bipolar)
        if correlated_with is None:
            return Stream(self._from_new_sources([values], shared, bipolar))
        reference = self._reference(correlated_with)
        if _has_group(reference):
            return Stream(self._each_in_group(reference, shares_of(values, bipolar)))
        sources = self._sources_of(reference)
        if shared and reference.size > 1 and not (sources and sources.is_shared):
            raise InputError("streams can't share one source and nest with streams that don't; drop shared=True")
        return Stream(self._beside(reference, [values], bipolar))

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
        self._settings.storage.check_memory(data.size, self.length, data.top, more_words=1)
        above = data.length - np.cumsum(data.state_counts(), axis=-1)
        return Stream(self._from_new_sources([above[..., j] / data.length for j in range(data.top)]))

    def __repr__(self) -> str:
        return f"Encoder(length={self.length}, encoding={self.encoding!r}, seed={self.seed}, backend={self.backend!r})"

    def _new_sources(self, elements: int = 1) -> int:
        """The number of the first source of a call. Only Sobol elements take a number each: their dimension."""
        first, taken = self._sources, 1
        if self.encoding == "sobol":
            encoding_named(self.encoding).check_dimensions(first + elements)
            taken = elements
        self._sources += taken
        return first

    def _reference(self, stream: Stream) -> StreamData:
        (reference,) = data_of([stream])
        check_alike([StreamData(self.length, self._settings.storage, (), 1), reference])
        if reference.weights is not None:
            raise InputError("a stream can't be nested in a weighted sum; use mvel on the sum first")
        return reference

    def _sources_of(self, reference: StreamData) -> Sources | None:
        """The sources of an array, if they are known and give streams of our encoding."""
        source = reference.source
        return source if isinstance(source, Sources) and source.settings.encoding == self.encoding else None

    def _from_new_sources(self, levels: list[np.ndarray], shared: bool = False, bipolar: bool = False) -> StreamData:
        """An array whose plane j encodes the values levels[j]."""
        shape = () if shared else levels[0].shape
        count = math.prod(shape)
        if self.encoding == "lfsr" and count > lfsr.period(self.lfsr_width):
            warn(
                f"{count:,} streams can't all have their own {self.lfsr_width}-bit register state, so some are fully "
                "correlated; use a larger lfsr_width"
            )
        sources = Sources(self._settings, self._new_sources(count), shape)
        planes = tuple(sources.plane(values, bipolar) for values in levels)
        return StreamData(self.length, self._settings.storage, planes, len(planes), None, sources.depends_on(), sources)

    def _beside(self, reference: StreamData, levels: list[np.ndarray], bipolar: bool = False) -> StreamData:
        """An array from the sources of another. If those aren't known, new ones fill in around its planes."""
        sources, depends_on = self._sources_of(reference), reference.depends_on
        if sources is None:
            around = StreamData(reference.length, reference.storage, reference.planes, reference.top, None, depends_on)
            sources = Sources(self._settings, self._new_sources(reference.size), reference.shape, around)
            if reference.source is None:
                reference.source = sources
        if sources.around:
            depends_on = sources.depends_on() if sources.chosen is None else depends_on
        shape = common_shape([levels[0].shape, sources.shape], "values and the streams to correlate them with")
        bits = len(levels) + (6 if sources.around else 0)
        self._settings.storage.check_memory(math.prod(shape), self.length, bits, more_words=1)
        sources = sources.broadcast(shape)
        planes = tuple(sources.plane(np.broadcast_to(values, shape), bipolar) for values in levels)
        return StreamData(self.length, self._settings.storage, planes, len(planes), None, depends_on, sources)

    def _own_source(self, group: CorrelatedGroup) -> int | None:
        """The source whose numbers give the whole group, if it is ours and is a comparator's."""
        if self.encoding in ("sobol", "lfsr") and group.source and group.source[0] == self._settings:
            return group.source[1]
        return None

    def _in_group(self, reference: StreamData, masses: list[float]) -> StreamData:
        settings, group, shares = self._settings, group_of(reference), shares_above(masses)
        source, first = self._own_source(group), self._sources
        with settings.storage.backend.active():
            if source is None:
                planes = tuple(group.nested(share, settings, self._new_sources) for share in shares)
            else:
                planes = draw(settings, masses, source, self.length)
                group.add(SingleSource(settings, source, masses), planes, shares)
        depends_on = met([reference.depends_on, source_set(settings, first, self._sources - first)])
        return StreamData(self.length, settings.storage, planes, len(planes), None, depends_on, group)

    def _each_in_group(self, reference: StreamData, shares: np.ndarray) -> StreamData:
        """An array that nests with a single stream: as if `encode` were called for each distinct value, rising."""
        settings, group = self._settings, group_of(reference)
        source, first = self._own_source(group), self._sources
        if source is not None or not shares.size:
            sources = Sources(settings, source or 0, ())
            return StreamData(
                self.length, settings.storage, (sources.plane(shares),), 1, None, reference.depends_on, sources
            )
        distinct, which = np.unique(shares, return_inverse=True)
        settings.storage.check_memory(len(distinct) + shares.size, self.length, 1)
        with settings.storage.backend.active():
            table = settings.storage.backend.arrays.empty((len(distinct), reference.planes[0].shape[-1]), np.uint64)
            for row, share in enumerate(distinct.tolist()):
                table[row] = group.nested(share, settings, self._new_sources)
            plane = table[which.reshape(shares.shape)]
        depends_on = joined([reference.depends_on, source_set(settings, first, self._sources - first)])
        return StreamData(self.length, settings.storage, (plane,), 1, None, depends_on, group)


def _has_group(stream: StreamData) -> bool:
    """Whether streams are correlated with this one through a `CorrelatedGroup`, and not through `Sources`."""
    if stream.source is None:
        return not stream.shape
    return isinstance(stream.source, SingleSource | CorrelatedGroup)
