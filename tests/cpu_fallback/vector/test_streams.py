"""The compiled kernels for stored streams, at each vector width, against the NumPy reference."""

import numpy as np
import pytest
from stochastic.backends.cpu_fallback.vector.backend import VectorBackend
from stochastic.backends.cpu_fallback.vector.jit import host_vector_bits, recycled
from stochastic.backends.cpu_fallback.vector.streams import kernel as compiled

import stochastic as sc
from stochastic.circuits.stored import storage

WIDTHS = [bits for bits in (128, 256, 512) if bits <= host_vector_bits()]


@pytest.fixture(params=WIDTHS)
def width(request, monkeypatch):
    """Makes `backend="cpu"` use this vector width."""
    backend, open_backend = VectorBackend(request.param), storage.open_backend
    monkeypatch.setattr(storage, "open_backend", lambda name: backend if name == "cpu" else open_backend(name))


def test_a_layer_has_the_reference_s_counts(width):
    def layer(backend):
        enc, rng = sc.Encoder(300, seed=1, backend=backend), np.random.default_rng(1)
        products = enc.encode_each(rng.random(83), shared=True) & enc.encode_each(rng.random((51, 83)))
        products |= enc.encode_each([0.1])
        return products.decode(), products.sum(axis=-1).to_numpy(), products.sum(axis=0).to_numpy()

    assert all(map(np.array_equal, layer("cpu"), layer("numpy")))


@pytest.mark.parametrize(
    ("states", "tops", "shape"), [(5, (1,), (700, 420)), (1, (2, 1), (515, 64)), (2, (1,), (2**20,))]
)
def test_a_machine_as_logic_has_the_table_s_bits(width, monkeypatch, states, tops, shape):
    monkeypatch.setattr(compiled, "_WORDS_FOR_LOGIC", 1)
    rng = np.random.default_rng(states)
    tables = [rng.integers(0, size, (states, *(top + 1 for top in tops))) for size in (states, 2, 4)]
    machine = sc.Machine(lambda *index: [table[index] for table in tables], states, start=states - 1)
    inputs = [rng.integers(0, top + 1, shape, np.uint8) for top in tops]
    ours, reference = (machine(*(sc.Stream.from_bits(x, backend=name) for x in inputs)) for name in ("cpu", "numpy"))
    assert len(machine._transitions(tops).logic().steps) <= 64
    assert np.array_equal(ours, reference)


def test_memory_is_recycled_only_after_its_last_view_is_gone():
    view = recycled((1001, 33))[5:].T.view(np.int64)
    address = view.ctypes.data - 5 * 33 * 8
    other = recycled((1001, 33))
    assert not np.shares_memory(view, other)
    del view
    assert recycled((33, 1001), float).ctypes.data == address


@pytest.mark.parametrize(("encoding", "length"), [("bernoulli", 1), ("bernoulli", 256), ("sobol", 200), ("sobol", 700)])
def test_a_shared_source_s_table_has_the_reference_s_bits(width, encoding, length):
    values = np.random.default_rng(1).random((31, 1001))
    values[0, :257] = np.arange(257) / 256

    def work(backend):
        enc = sc.Encoder(length, encoding, seed=1, backend=backend)
        x, y = enc.encode_each(values, shared=True), enc.encode_each(1 - 2 * values.T, shared=True, bipolar=True).T
        assert backend == "numpy" or x._data.planes.gated
        products = sc.multiply(x, y, bipolar=True)
        return x.decode(), x.sum(0).mean(), products.decode(), products.sum(-1).mean(), products.words, x.words

    assert all(map(np.array_equal, work("cpu"), work("numpy")))
