"""Warns when streams meet whose sources should be independent and are not.

Every stream carries the set of sources, of any encoders, that went into it. Two sources are dependent if

- they have the same seed and number, in two encoders, or
- they are Sobol dimensions or narrow registers whose first digits are tied. Each digit of these is a linear function
  over GF(2) of the position. If a sum of one source's first a digits equals a sum of the other's first b, a product
  can be off by 2^-(a + b). For Sobol points this is the t-value of the pair, which scrambling doesn't change.

A stream knows which element has which source only while it is straight from the encoder. After that, every source of
one input counts as meeting every source of the others. For the registers of an array, that would raise many false
alarms, so there only those that start alike are looked for.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import combinations

import numpy as np

from stochastic.circuits.stored.sources import MOST_TRACKED_REGISTERS, Settings, Sources, source_identity
from stochastic.core.errors import warn
from stochastic.core.program.draws import lfsr, sobol
from stochastic.core.program.draws.random import Use, host_words
from stochastic.core.program.encodings import BERNOULLI, Sobol

SourceSet = Mapping[Settings, int]  # Bit n of an encoder's int stands for its source n.
Source = tuple[Settings, int]
DigitSum = tuple[tuple[int, int], int]  # This is a register's width and a sum of digits, and then the sum's depth.

_TRACKED_SOURCES = 2**15  # So many of an encoder cover all Sobol dimensions, and are enough to notice a repeated seed.
_FEWEST_DIGITS = 2  # This a + b finds only sources with the same first digit, such as registers that start alike.
_MOST_DIGITS = 8  # The search doubles with each further digit in a + b, and the errors beyond are under 0.4%.
_TESTED_NUMBERS = 1024  # So many of a user's own numbers are tested for a pattern.
_TESTED_LAGS = 8  # They are compared with themselves up to so many positions later.
_PATTERN_ERRORS = 5  # Random numbers' correlation passes so many standard errors at some lag once in 200,000 tries.

# This set stands for the user's own numbers, where they have a pattern in time. No encoder has its mark or its seed.
PATTERNED: SourceSet = {Settings(mark=-1, length=1, encoding=BERNOULLI, seed=-1): 1}


def source_set(settings: Settings, first: int, count: int = 1) -> SourceSet:
    """Gives the set of `count` sources from `first` on."""
    return {settings: ((1 << count) - 1) << first} if first < _TRACKED_SOURCES else {}


def set_of(sources: Sources) -> SourceSet:
    """Gives the set of the sources that one call of an encoder has just made."""
    if sources.settings.encoding.has_dimensions:
        return source_set(sources.settings, sources.first, sources.count)
    if own := sources.dimensions():
        return source_set(own[0], 0, sources.count)
    return source_set(sources.settings, sources.first)


def joined(source_sets: Iterable[SourceSet]) -> SourceSet:
    """Gives the union of these sets without any check, for streams that are only put side by side."""
    together: dict[Settings, int] = {}
    for depends_on in source_sets:
        for settings, sources in depends_on.items():
            together[settings] = together.get(settings, 0) | sources
    return together


def met_each(depends_on: SourceSet) -> SourceSet:
    """Does what `met` does, for a set whose sources all meet one another, as in a sum."""
    if len(depends_on) == 1:
        ((settings, sources),) = depends_on.items()
        if settings.encoding.has_dimensions and sources.bit_count() == 2:  # For a pair, the answer is remembered.
            return met([{settings: 1 << number} for _, number in _sources(depends_on)])
    each_alone = ([source] for source in _sources(depends_on))
    return met([depends_on], [each_alone], _arrays_in([depends_on]))


def met(
    source_sets: Sequence[SourceSet],
    meetings: Iterable[Iterable[Iterable[Source]]] | None = None,
    arrays: Collection[Settings] = (),
) -> SourceSet:
    """Gives the sources of a result whose inputs have these sets, and warns if two of them are correlated.

    Each of `meetings` lists, input by input, sources that really meet. By default, all meet all. The registers of
    `arrays` count as tied only if they start alike. After a warning the set is empty, so that the rest of the circuit
    doesn't repeat it.
    """
    together = joined(source_sets)
    problem = _same_seed(together) if len(together) > 1 else None
    if problem is None and any(settings.may_be_tied for settings in together):
        if meetings is not None:
            problem = next(filter(None, (_tied_digits(meeting, arrays) for meeting in meetings)), None)
        elif len(source_sets) > 2 or (len(source_sets) == 2 and plainly_apart(*source_sets) is None):
            problem = _tied_digits(map(_sources, source_sets), _arrays_in(source_sets))
    if problem is None:
        return together
    warn(problem)
    return {}


def _arrays_in(source_sets: Iterable[SourceSet]) -> set[Settings]:
    """Finds the arrays of registers of which one of these sets holds several elements."""
    entries = (entry for depends_on in source_sets for entry in depends_on.items())
    return {settings for settings, sources in entries if settings.array is not None and sources.bit_count() > 1}


def plainly_apart(a: SourceSet, b: SourceSet) -> SourceSet | None:
    """Gives what `met` would for two streams, if it is quick to see that they need no warning. Else it gives None."""
    if len(a) != 1 or len(b) != 1:
        return None if a or b else {}
    ((settings, ours),), ((other, theirs),) = a.items(), b.items()
    if other is not settings:
        return None
    encoding = settings.encoding
    if encoding.is_sequence and not (
        _sobol_apart(settings.length, ours, theirs) if encoding.has_dimensions else not settings.may_be_tied
    ):
        return None
    return {settings: ours | theirs}


@lru_cache(maxsize=256)
def _sobol_apart(length: int, *inputs: int) -> bool:
    """Says whether these sets of Sobol dimensions are free of ties. No seed changes that, so it is remembered."""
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
    """Gives PATTERNED if the first row of a user's numbers is plainly correlated with itself a few positions later."""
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


def _same_seed(depends_on: SourceSet) -> str | None:
    """Gives the warning for two encoders with one seed, which draw their n-th sources from the same numbers."""
    alike: dict[tuple[int, int | None, int | None], list[int]] = {}
    for settings, sources in depends_on.items():
        if not settings.encoding.has_dimensions:
            alike.setdefault((settings.seed, settings.encoding.register_bits, settings.array), []).append(sources)
    for (seed, _, _), encoders in alike.items():
        if any(a & b for a, b in combinations(encoders, 2)):
            return (
                f"these streams are correlated: they come from two encoders with the same seed, {seed}. "
                "Make them with one encoder, or give each encoder its own seed"
            )
    return None


def _tied_digits(inputs: Iterable[Iterable[Source]], arrays: Collection[Settings] = ()) -> str | None:
    """Gives the warning for the first pair of tied sources in two different inputs, if there is one.

    The *depth* of a sum of digits is the place of its last digit: the a or the b at the top of this file.
    """
    seen: dict[tuple[int, int], list[tuple[int, Source]]] = {}  # This has the depths and the holders of each sum.
    for sources in inputs:
        added = []
        for source in sources:
            settings, number = source
            if not settings.may_be_tied:
                continue
            limit = _FEWEST_DIGITS if settings in arrays else _digits_worth_a_warning(settings.length)
            if width := settings.encoding.register_bits:
                sums = _register_sums(width, _first_state(settings, number), limit)
            else:
                sums = _sobol_sums(number, _position_bits(settings.length), limit)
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


def _position_bits(length: int) -> int:
    """Counts the binary digits of the position that are 1 for at least a third of the stream."""
    return max(1, (2 * length // 3).bit_length())


def _digits_worth_a_warning(length: int) -> int:
    """Gives the largest a + b whose error is at least 2 / sqrt(length): four deviations of a Bernoulli stream."""
    return min(max(_FEWEST_DIGITS, _position_bits(length) // 2 - 1), _MOST_DIGITS)


def _first_state(settings: Settings, number: int) -> int:
    """Gives the state in which a source's register starts, as draws/comparator.py draws it."""
    if settings.array is None:
        word = _register_words(settings.seed, number, 1)[0]
    else:
        word = _register_words(settings.seed, settings.array, MOST_TRACKED_REGISTERS)[number]
    return int(word) % settings.encoding.period + 1


@lru_cache(maxsize=256)
def _register_words(seed: int, source: int, elements: int) -> np.ndarray:
    """Each element has two random words, and the first of them picks its register's start."""
    return host_words(seed, source_identity(source), Use.REGISTER, 2 * elements)[::2]


@lru_cache(maxsize=1024)
def _register_sums(width: int, state: int, limit: int) -> list[DigitSum]:
    """Each digit of a register's value is the digit before it, one clock later."""
    digits = [state << (64 - width)]
    while len(digits) < min(width, limit - 1):
        digits.append(lfsr.times_x(digits[-1], lfsr.taps(width) << (64 - width)))
    return _sums_of(digits, width)


@lru_cache(maxsize=1024)
def _sobol_sums(dimension: int, position_bits: int, limit: int) -> list[DigitSum]:
    return _sums_of(sobol.generator_rows(dimension, position_bits).tolist()[: limit - 1], 0)


def _sums_of(digits: list[int], width: int) -> list[DigitSum]:
    """Lists every sum of some of these digits over GF(2). The `width` keeps sources of different kinds apart."""
    sums = [0]
    for digit in digits:
        sums += [total ^ digit for total in sums]
    return [((width, total), index.bit_length()) for index, total in enumerate(sums) if index]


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
        f"{_label(one)} and {_label(other)} are in step, {effect}. Use a larger lfsr_width, or another seed"
    )


def _label(source: Source) -> str:
    settings, number = source
    return str(number + 1) if settings.array is None else f"{settings.array + 1} (element {number})"
