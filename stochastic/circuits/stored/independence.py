"""Warns when streams meet whose sources should be independent and are not.

Every stream carries the set of sources, of any encoders, that went into it. Two sources are dependent if

- they have the same seed and number, in two encoders, or
- they are Sobol dimensions or narrow registers whose first digits are tied. Each digit of these is a linear function
  over GF(2) of the position. If a sum of one source's first a digits equals a sum of the other's first b, a product
  can be off by 2^-(a + b). For Sobol points this is the t-value of the pair, which scrambling doesn't change.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import combinations

import numpy as np

from stochastic.circuits.stored.sources import Settings, Sources, source_identity
from stochastic.core.errors import warn
from stochastic.core.program.draws import lfsr, sobol
from stochastic.core.program.encodings import BERNOULLI, Sobol

SourceSet = Mapping[Settings, int]  # bit n of an encoder's int stands for its source n
Source = tuple[Settings, int]

_TRACKED_SOURCES = 2**15  # of an encoder: all Sobol dimensions, and enough to notice a repeated seed
_MOST_DIGITS = 8  # for a + b; the search doubles with each, and errors beyond are under 0.4%
_WIDEST_REGISTER = 20  # in wider ones, under one pair in a thousand is tied
_TESTED_NUMBERS, _TESTED_LAGS = 1024, 8  # of a user's own, for a pattern
_PATTERN_ERRORS = 5  # random numbers' correlation passes so many standard errors at some lag once in 200,000 tries

# Stands for the user's own numbers, where they have a pattern in time. No encoder has its mark or its seed.
PATTERNED: SourceSet = {Settings(mark=-1, length=1, encoding=BERNOULLI, seed=-1): 1}


def source_set(settings: Settings, first: int, count: int = 1) -> SourceSet:
    """The set of `count` sources from `first` on."""
    return {settings: ((1 << count) - 1) << first} if first < _TRACKED_SOURCES else {}


def set_of(sources: Sources) -> SourceSet:
    """Those of one call. Only Sobol elements have a number each."""
    return source_set(sources.settings, sources.first, sources.count if sources.settings.encoding.has_dimensions else 1)


def joined(source_sets: Iterable[SourceSet]) -> SourceSet:
    """The sources of all these, where they are only put side by side."""
    together: dict[Settings, int] = {}
    for depends_on in source_sets:
        for settings, sources in depends_on.items():
            together[settings] = together.get(settings, 0) | sources
    return together


def met_each(depends_on: SourceSet) -> SourceSet:
    """`met`, where all these sources meet one another."""
    if len(depends_on) == 1:
        ((settings, sources),) = depends_on.items()
        if settings.encoding.has_dimensions and sources.bit_count() == 2:  # then the answer is remembered
            return met([{settings: 1 << number} for _, number in _sources(depends_on)])
    return met([depends_on], [([source] for source in _sources(depends_on))])


def met(source_sets: Sequence[SourceSet], meetings: Iterable[Iterable[Iterable[Source]]] | None = None) -> SourceSet:
    """The sources of what is made from these, after a warning if their sources depend on one another.

    Each of `meetings` lists the sources of each input that really meet; by default, all meet all. After a warning
    the set is empty, so that the rest of the circuit doesn't repeat it.
    """
    together = joined(source_sets)
    problem = _same_seed(together) if len(together) > 1 else None
    if problem is None and any(map(_is_linear, together)):
        if meetings is not None:
            problem = next(filter(None, map(_tied_digits, meetings)), None)
        elif len(source_sets) > 2 or (len(source_sets) == 2 and plainly_apart(*source_sets) is None):
            problem = _tied_digits(map(_sources, source_sets))
    if problem is None:
        return together
    warn(problem)
    return {}


def plainly_apart(a: SourceSet, b: SourceSet) -> SourceSet | None:
    """What `met` gives for two streams, where that is quick to see and needs no warning."""
    if len(a) != 1 or len(b) != 1:
        return None if a or b else {}
    ((settings, ours),), ((other, theirs),) = a.items(), b.items()
    if other is not settings:
        return None
    encoding = settings.encoding
    if encoding.is_sequence and not (
        _sobol_apart(settings.length, ours, theirs) if encoding.has_dimensions else not _is_linear(settings)
    ):
        return None
    return {settings: ours | theirs}


@lru_cache(maxsize=256)
def _sobol_apart(length: int, *inputs: int) -> bool:
    """No seed changes this, and a study asks it of many encoders in a row."""
    settings = Settings(0, length, Sobol(), 0)
    return _tied_digits(_sources({settings: sources}) for sources in inputs) is None


def check_unpatterned(depends_on: SourceSet, element: str) -> None:
    """Warns if a stream goes into an element with a memory, such as "a delay", and has a pattern in time."""
    if any(settings.encoding.has_dimensions for settings in depends_on):
        cause, remedy = "a sobol stream has", "use the bernoulli, non-bernoulli or lfsr encoding"
    elif PATTERNED.keys() & depends_on.keys():
        cause, remedy = "this stream's numbers have", "unless that is the design under study, use an Encoder's sources"
    else:
        return
    warn(f"{cause} a pattern in time, so {element} can give a result far from that of independent positions; {remedy}")


def pattern_of(numbers: np.ndarray) -> SourceSet:
    """PATTERNED, if the first row of a user's numbers is plainly correlated with itself a few positions later."""
    first = numbers[:1, :_TESTED_NUMBERS].ravel()
    if len(first) <= _TESTED_LAGS:
        return {}
    ranks = np.searchsorted(np.sort(first), first).astype(float)
    ranks -= ranks.mean()
    sums = np.correlate(ranks, ranks[:-_TESTED_LAGS])
    return PATTERNED if abs(sums[1:]).max() * len(ranks) ** 0.5 > _PATTERN_ERRORS * (ranks @ ranks) else {}


def _sources(depends_on: SourceSet) -> Iterator[Source]:
    for settings, sources in depends_on.items():
        while sources:
            lowest = sources & -sources
            yield settings, lowest.bit_length() - 1
            sources ^= lowest


def _is_linear(settings: Settings) -> bool:
    return settings.encoding.is_sequence and (settings.encoding.register_bits or 0) <= _WIDEST_REGISTER


def _same_seed(depends_on: SourceSet) -> str | None:
    alike: dict[tuple[int | None, int], list[int]] = {}  # these encoders draw their n-th sources from the same numbers
    for settings, sources in depends_on.items():
        if not settings.encoding.has_dimensions:
            alike.setdefault((settings.encoding.register_bits, settings.seed), []).append(sources)
    for (_, seed), encoders in alike.items():
        if any(a & b for a, b in combinations(encoders, 2)):
            return (
                f"these streams are correlated: they come from two encoders with the same seed, {seed}. "
                "Make them with one encoder, or give each encoder its own seed"
            )
    return None


def _tied_digits(inputs: Iterable[Iterable[Source]]) -> str | None:
    """The warning for the first pair of tied sources in two different inputs, if there is one."""
    seen: dict[tuple[int, int], list[tuple[int, Source]]] = {}  # for each sum of digits, who has it, and how deep
    for sources in inputs:
        added = []
        for source in sources:
            if not _is_linear(source[0]):
                continue
            settings, number = source
            width = settings.encoding.register_bits or 0
            limit, sums = _digit_sums(settings.length, width, settings.seed if width else 0, number)
            for key, depth in sums:
                for other_depth, other in seen.get(key, ()):
                    if other != source and depth + other_depth <= limit:
                        return _message(other, source, depth + other_depth)
            added.append((source, sums))
        for source, sums in added:
            for key, depth in sums:
                _remember(seen.setdefault(key, []), depth, source)
    return None


def _remember(holders: list[tuple[int, Source]], depth: int, source: Source) -> None:
    """Keeps the two shallowest holders of a sum: any later source differs from at least one of them."""
    if (depth, source) not in holders:
        holders.append((depth, source))
        holders.sort(key=lambda holder: holder[0])
        del holders[2:]


@lru_cache(maxsize=1024)
def _digit_sums(length: int, width: int, seed: int, source: int) -> tuple[int, list[tuple[tuple[int, int], int]]]:
    """The largest a + b that is worth a warning, and each sum of the source's first digits with its depth.

    The width and the seed are 0 for a Sobol source, whose ties no seed changes.
    A tie is worth a warning if its error is at least 2 / sqrt(length): four standard deviations of a Bernoulli stream.
    """
    # A bit of the position counts if it is 1 for at least a third of the stream.
    bits = max(1, (2 * length // 3).bit_length())
    limit = min(max(2, bits // 2 - 1), _MOST_DIGITS)
    if not width:
        digits = sobol.generator_rows(source, bits).tolist()
    else:
        digits = [int(np.ravel(lfsr.starts([seed], [source_identity(source)], width)[0])[0])]
        while len(digits) < width:
            digits.append(lfsr.times_x(digits[-1], lfsr.taps(width) << (64 - width)))
    sums = [0]
    for digit in digits[: limit - 1]:
        sums += [total ^ digit for total in sums]
    return limit, [((width, total), index.bit_length()) for index, total in enumerate(sums) if index]


def _message(one: Source, other: Source, digits: int) -> str:
    (settings, first), (other_settings, second) = one, other
    effect = f"so a product of them can be off by {2.0**-digits:.2g}"
    if settings.encoding.has_dimensions and settings != other_settings:
        return (
            f"these streams are correlated: they come from two sobol encoders, which use the same dimensions whatever "
            f"their seeds, {effect}. Make all the streams of a circuit with one encoder"
        )
    if settings.encoding.has_dimensions:
        return (
            f"these streams are correlated: at length {settings.length:,}, sobol sources {first + 1} and {second + 1} "
            f"share their leading digits, {effect}. Use longer streams, fewer sources (a new encoder for each circuit, "
            "or shared=True), or the bernoulli encoding"
        )
    return (
        f"these streams are correlated: the {settings.encoding.lfsr_width}-bit lfsr registers of sources "
        f"{first + 1} and {second + 1} are in step, {effect}. Use a larger lfsr_width, or another seed"
    )
