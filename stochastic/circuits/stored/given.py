"""Packs a user's own bits, or the comparisons of a user's own numbers, into streams."""

import math
from typing import Any

import numpy as np

from stochastic.circuits.operations.spans import Span
from stochastic.circuits.stored.checks import common_shape, first_of, number_array
from stochastic.circuits.stored.data import StreamData, weighted
from stochastic.circuits.stored.independence import pattern_of
from stochastic.circuits.stored.planes import packed_by_tiles, words_for
from stochastic.circuits.stored.storage import Storage, host_array, is_on_device, on_host
from stochastic.core.errors import InputError, LimitError, warn
from stochastic.core.limits import MAX_STATES, MAX_TOP_STATE
from stochastic.core.program.streams import Plane
from stochastic.core.values.options import whole_number

_BITS = f"bits must be one or more whole numbers from 0 to {MAX_STATES - 1}, in rows of equal length"
_SHORT_ROW = 2048  # Up to this many positions, searching a row's bytes is quicker than NumPy's `max`.
_TABLE_PAYS = 4  # With this many values for each position, sorting the numbers once beats comparing with each value.


def pack_states(bits: Any, top: int | None, storage: Storage) -> StreamData:
    """Packs states into planes "state > j". An array that is to stay on the GPU never passes through the host."""
    if top is None and _is_short_row_of_bits(bits) and not storage.backend.is_device:
        words = np.packbits(bits, None, "little").view(np.uint64) if len(bits) % 64 == 0 else _packed_bits(bits)
        return StreamData(len(bits), storage, (words,), 1)
    stays_on_device = is_on_device(bits) and storage.backend.is_device
    arrays = storage.backend.arrays if stays_on_device else np
    states = storage.own(bits) if stays_on_device else _host_states(bits)
    if not states.ndim or not states.size or states.dtype.kind not in "biuf":
        raise InputError(_BITS)
    *shape, length = states.shape
    storage.check_memory(math.prod(shape), length, 1)
    with storage.backend.active():
        highest = _highest_state(states)
        top = max(1, highest) if top is None else whole_number("top", top, max(1, highest), MAX_STATES - 1)
        storage.check_memory(math.prod(shape), length, top)
        if top == 1 and states.dtype.kind != "f" and not stays_on_device:
            return StreamData(length, storage, (storage.own(_packed_bits(states)),), 1)
        flat = states.reshape(-1, length)

        def above(level: int) -> Plane:
            return packed_by_tiles(tuple(shape), length, lambda rows, times: flat[rows, times] > level, arrays)

        return StreamData(length, storage, tuple(storage.own(above(level)) for level in range(top)), top)


def pack_integers(numbers: np.ndarray, storage: Storage) -> StreamData:
    """Packs int64 states into the planes of their binary digits."""
    if not numbers.ndim or not numbers.size:
        raise InputError("the numbers must have a last axis, for time, with at least one number")
    span, length = Span(min(0, int(numbers.min())), max(1, int(numbers.max()))), numbers.shape[-1]
    if not span.fits:
        raise LimitError(
            f"{first_of('array', numbers, abs(numbers) > MAX_TOP_STATE)} or beyond, past the limit of 62 bits"
        )
    storage.check_memory(numbers.size // length, length, len(span.weights))
    planes = [storage.own(_packed_bits(numbers & 1 << place != 0)) for place in range(len(span.weights) - 1)]
    planes.append(storage.own(_packed_bits(numbers >> len(planes) != 0)))
    return weighted(StreamData(length, storage, (), 1), planes, span.weights, span)


def _packed_bits(bits: np.ndarray) -> np.ndarray:
    """Packs zeros and ones of any whole type into a plane, without first copying them."""
    *shape, length = bits.shape
    if length % 64 == 0 and bits.flags.c_contiguous:  # One long row is far quicker to pack than many short ones.
        return np.packbits(bits, bitorder="little").view(np.uint64).reshape(*shape, -1)
    plane = np.zeros((*shape, 8 * words_for(length)), np.uint8)
    plane[..., : -(-length // 8)] = np.packbits(bits, axis=-1, bitorder="little")
    return plane.view(np.uint64)


def _is_short_row_of_bits(bits: Any) -> bool:
    """Says whether an input may skip the general checks, which take five times as long as packing it does."""
    if type(bits) is not np.ndarray or bits.ndim != 1 or not 0 < len(bits) <= _SHORT_ROW:
        return False
    return bits.dtype.kind in "biu" and bits.itemsize == 1 and not bits.tobytes().translate(None, b"\0\1")


def _host_states(bits: Any) -> np.ndarray:
    try:
        return host_array([int(c) for c in "".join(bits.split())] if isinstance(bits, str) else bits)
    except (TypeError, ValueError):
        raise InputError(_BITS) from None


def _highest_state(states: Any) -> int:
    if states.dtype.kind == "b":
        return 1
    lowest, highest = 0 if states.dtype.kind == "u" else float(states.min()), float(states.max())
    in_range = lowest >= 0 and highest < MAX_STATES
    if in_range and (states.dtype.kind != "f" or not bool((states % 1).max())):
        return int(highest)
    host = on_host(states)
    raise InputError(f"{_BITS}, but {first_of('bits', host, ~np.isin(host, np.arange(MAX_STATES)))}")


def pack_comparisons(numbers: Any, below: Any, storage: Storage) -> StreamData:
    """Makes the streams that are 1 where numbers[..., t] < below."""
    numbers, limits = _exact_array("numbers", numbers), _exact_array("below", below)
    if not numbers.ndim or not numbers.shape[-1]:
        raise InputError("numbers must have a last axis, for time, with at least one number")
    length = numbers.shape[-1]
    shape = common_shape([numbers.shape[:-1], limits.shape], "numbers (without their last axis) and values")
    size = math.prod(shape)
    storage.check_memory(size, length, 2)
    for name, array in (("numbers", numbers), ("below", limits)):
        if array.dtype.kind == "f" and np.isnan(array).any():
            raise InputError(f"{first_of(name, array, np.isnan(array))}, which can't be compared; replace it")
    _check_scale(numbers, limits)
    sources = numbers.reshape(-1, length)
    limits = np.broadcast_to(limits, shape).reshape(-1)
    with storage.backend.active():
        if len(sources) == 1 and size > _TABLE_PAYS * length and _converts_exactly(sources, limits):
            # Only how many of the numbers are below a value matters, so there are at most length + 1 streams.
            ranked = np.sort(sources[0])
            ranks = np.searchsorted(ranked, sources)
            table = _compared(ranks, np.zeros(length + 1, int), np.arange(length + 1), storage)
            plane = table.take(storage.own(np.searchsorted(ranked, limits)), axis=0)
        else:
            which = np.broadcast_to(np.arange(len(sources)).reshape(numbers.shape[:-1]), shape).reshape(-1)
            plane = _compared(sources, which, limits, storage)
        return StreamData(length, storage, (plane.reshape(*shape, words_for(length)),), 1, None, pattern_of(sources))


def _check_scale(numbers: np.ndarray, limits: np.ndarray) -> None:
    """Warns of probabilities beside a register's values, and of the reverse."""
    if not limits.size or not numbers.size:
        return
    if limits.dtype.kind == "f" and limits.min() >= 0 and limits.max() <= 1 and (limits % 1).any():
        if (top := numbers.max()) > 1 and (numbers.dtype.kind != "f" or np.array_equal(numbers, np.floor(numbers))):
            scale = 1 << int(min(top, 2**63)).bit_length()
            warn(
                f"the numbers are whole and run to {top}, so a value below 1 gives ones only where they are 0 or less. "
                f"`below` is on their scale: multiply a probability by {scale}, so that half is below={scale // 2}"
            )
    elif numbers.dtype.kind == "f" and limits.max() >= 2 and numbers.max() < 1:
        warn(
            f"the numbers are all below 1, so below={limits.max()} gives all ones. `below` is on their scale: "
            "give a probability"
        )


def _exact_array(name: str, values: Any) -> np.ndarray:
    """Reads numbers without rounding. NumPy alone would read a list with ints on both sides of 2^63 as floats."""
    array = number_array(name, values)
    if isinstance(values, list | tuple) and array.dtype.kind == "f" and array.size and array.max() >= 2**63:
        items = np.array(values, object)
        if all(isinstance(item, int) and 0 <= item < 2**64 for item in items.flat):
            return items.astype(np.uint64)
    return array


def _converts_exactly(a: np.ndarray, b: np.ndarray) -> bool:
    """Says whether a sorted search compares as `<` does. A search turns a mix of int64 and uint64 into floats."""
    return "f" in (a.dtype.kind, b.dtype.kind) or np.result_type(a, b).kind != "f"


def _compared(sources: np.ndarray, which: np.ndarray, limits: np.ndarray, storage: Storage) -> Plane:
    """Gives a plane whose row i is sources[which[i]] < limits[i]. The host compares, so NumPy's rules hold."""

    def bits(rows: slice, positions: slice) -> np.ndarray:
        numbers = sources[which[rows], positions] if len(sources) > 1 else sources[:, positions]
        return numbers < limits[rows, None]

    return storage.own(packed_by_tiles((len(limits),), sources.shape[1], bits, np))
