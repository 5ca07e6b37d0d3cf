"""Reads a stored stream out, as means or as states on the host."""

import numpy as np

from stochastic.circuits.stored.data import StreamData
from stochastic.circuits.stored.planes import unpacked
from stochastic.circuits.stored.storage import storage_on
from stochastic.core.engine.backends import REFERENCE, open_backend


def means_of(data: StreamData, bipolar: bool) -> np.ndarray:
    """Gives each element's mean over time. The bipolar mean is twice that, minus both ends of the element's range."""
    mean = data.total()
    if bipolar:
        mean *= 2
        mean -= np.asarray(data.span.bipolar_offset * data.length, float)
    if data.length.bit_count() == 1:  # For a power of two, multiplying gives the same doubles in a third of the time.
        mean *= 1 / data.length
    else:
        mean /= data.length
    return mean


def states_of(data: StreamData) -> np.ndarray:
    """Gives the state of each element at each position, with time as the last axis."""
    if (plane := data.plain_bits()) is not None:
        return unpacked(plane, data.length)
    host = storage_on(open_backend(REFERENCE))
    host.check_memory(data.size, data.length, 8 * data.dtype.itemsize)
    with host.backend.active(), data.storage.backend.active():
        if data.plane_weights == (1,):
            return unpacked(data.storage.backend.to_host(data.planes[0]), data.length)
        states = np.empty((data.size, data.length), data.dtype)
        for rows, positions, part in data.state_tiles():
            states[rows, positions] = part
    return states.reshape(*data.shape, data.length)
