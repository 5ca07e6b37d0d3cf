"""Runs a traced circuit and stores its outputs, as `scan` does outside an architecture."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from stochastic.circuits.schedule.job import TracedJob
from stochastic.circuits.schedule.runner import Windows
from stochastic.circuits.schedule.schedule import scheduled
from stochastic.circuits.stored.data import StreamData, weighted
from stochastic.circuits.stored.planes import cleared, words_for
from stochastic.circuits.stored.storage import Storage, storage_on
from stochastic.circuits.tracing.graph import Node, Traced
from stochastic.core.engine.backends import CPU, first_usable
from stochastic.core.engine.jobs.feed import parts
from stochastic.core.program.backend import Backend
from stochastic.core.program.encodings import BERNOULLI
from stochastic.core.program.streams import Plane


def stored_streams(outputs: Sequence[StreamData], length: int, storage: Storage) -> list[StreamData]:
    """Runs repeat 0 of these traced streams over the whole length, and gives them as stored streams."""
    nodes, words = [x.planes.node for x in outputs if isinstance(x.planes, Traced)], words_for(length)
    storage.check_memory(sum(node.bits for node in nodes), length, 1)
    job = TracedJob(scheduled(nodes, length), length, [range(length)] * len(nodes), BERNOULLI)
    leaves_gpu = storage.may_change and storage.backend.is_device and not job.is_worth_gpu(job.work(), threads=1)
    backend = first_usable(CPU) if leaves_gpu else storage.backend
    backend = job.tried(backend, storage.may_change)
    made = backend.fitted(partial(_planes, job, nodes, backend))
    like, found = StreamData(length, storage, (), 1), []
    with storage.backend.active():
        for x, planes in zip(outputs, map(storage.own, made), strict=True):
            digits = [cleared(planes[j], length).reshape(*x.shape, words) for j in range(len(planes))]
            stored = weighted(like, digits, x.span.weights, x.span)
            found.append(replace(stored, depends_on=x.depends_on, each=x.each, own=x.own))
    return found


def _planes(job: TracedJob, nodes: Sequence[Node], backend: Backend) -> list[Plane]:
    """Gives each output's bits in an array of the back end, by digit, flat element and word."""
    arrays, length, words = backend.arrays, job.length, words_for(job.length)
    groups = job.groups(1, backend.least_blocks)
    if backend.is_device:
        groups = parts(range(job.copies), job.most_copies(backend.circuit_kernels()))
    with backend.active():
        windows = Windows(job.schedule, backend, length)
        made = [storage_on(backend).kernels.empty((len(node.span.weights), node.size, words)) for node in nodes]
        for copies in groups:
            numbers = np.arange(copies.start, copies.stop)
            places = [
                (arrays.asarray(x.placement.elements(numbers)), arrays.asarray(x.rows.T.copy()))
                for x in job.schedule.outputs
            ]
            fillers, kept = windows.fillers(copies), windows.first_memory(copies)
            for first, rows in windows.through(copies, fillers, 0, length, kept):
                for planes, (elements, own) in zip(made, places, strict=True):
                    planes[:, elements, first : first + rows.shape[-1]] = rows.take(own, axis=0)[..., : words - first]
    return made
