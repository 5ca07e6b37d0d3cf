import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stochastic.circuits.tracing.graph import Wiring
from stochastic.circuits.tracing.indexing import Indexing

SHAPE = (3, 4, 3, 5)
PARTS = st.one_of(
    st.slices(4),
    st.integers(-3, 3),
    st.sampled_from([None, Ellipsis, True, np.array([True, False, True]), np.eye(3, 4, dtype=bool)]),
    st.sampled_from([np.array([2, 0]), np.array([[-1], [0], [1]]), np.array([1, 2]), np.array([], int)]),
)


@settings(max_examples=600)
@given(st.lists(PARTS, max_size=5))
def test_the_shape_the_elements_and_the_mistakes_are_numpy_s(parts):
    try:
        wanted = np.arange(math.prod(SHAPE)).reshape(*SHAPE, 1)[(*parts, slice(None))]
        assert wanted.shape[-1] == 1
    except IndexError:
        with pytest.raises(IndexError):
            Indexing(SHAPE, parts)
        return
    change = Indexing(SHAPE, parts)
    assert change.shape == wanted.shape[:-1]
    if wanted.size and len(change.shape) > 0:
        quick, plain = Wiring(SHAPE, change), Wiring(SHAPE, change.__call__)
        assert np.array_equal(np.broadcast_to(quick.indices(change.shape), change.shape), wanted[..., 0])
        # Checkpoints hold the pattern, so it must not depend on how it was found.
        assert np.array_equal(quick.pattern[0], plain.pattern[0]) and quick.pattern[1] == plain.pattern[1]


def test_a_list_along_one_axis_of_a_vast_array_has_a_small_table():
    shape = (10**6, 10**5)
    table, strides = Wiring(shape, Indexing(shape, (slice(None), np.array([7, 2, 4])))).pattern
    assert table.tolist() == [[7, 2, 4]] and strides == (10**5, 0)
