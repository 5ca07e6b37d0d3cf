"""Renders and launches a sum of products: a thread counts a small tile of outputs on one word, as products.cuh says."""

from functools import cached_property, partial

import numpy as np

from stochastic.core.program.circuits import WINDOW_WORDS
from stochastic.core.program.ops import FORMS, OR, Op
from stochastic.core.program.plan import PLANE
from stochastic.core.program.products import LEFT, ProductKernel, Products
from stochastic.core.program.streams import Plane

from ..device import CudaDevice, LastUpload
from ..library import filled_in
from ..render import Expression
from ..timing import Effort

_THREADS = 256
_PATCH = 8  # tiles along each side of the patch that one block takes
_MOST_TILED_DIGITS = 14  # A tile of 2 by 2 outputs takes 8 registers for each digit of its counts.
_MOST_TILED_PLANES = 4  # of both sides together; each takes registers for several terms that are on their way
_ALIGNED_TERMS = 4  # Each line's list of rows is padded to a multiple of this, so that four load as one.
_ADDING_INSTRUCTIONS = 2.6  # for each term, on 32 positions
_LOAD_INSTRUCTIONS = 3.3
_STARTING_INSTRUCTIONS = 200
_TERMS_PER_WAIT = 4


class TiledProducts:
    """The kernel of one sum of products."""

    def __init__(self, step: Products) -> None:
        self._step = step
        self._batches, self._left_lines, self._right_lines = step.outputs.shape
        is_light = step.digits <= _MOST_TILED_DIGITS and len(step.left) + len(step.right) <= _MOST_TILED_PLANES
        is_tiled = is_light and self._right_lines > 1 and (self._left_lines > 1 or step.is_common)
        self._tile = 2 if is_tiled else 1  # along each side
        self._right_tiles = -(-self._right_lines // self._tile)
        self._patch_right = min(_PATCH, self._right_tiles)
        self._padded_terms = -(-step.terms // _ALIGNED_TERMS) * _ALIGNED_TERMS

    def _thread(self) -> Effort:
        """Estimates what one thread does. A block is taken to load each word that it needs once."""
        step, outputs = self._step, self._tile**2
        gates = sum(code >= OR for code, *_ in step.term.steps)
        loads = self._tile * (len(step.left) + len(step.right))
        each_term = 2 * outputs * (gates + _ADDING_INSTRUCTIONS) + _LOAD_INSTRUCTIONS * loads
        instructions = _STARTING_INSTRUCTIONS + step.terms * each_term
        words = outputs * step.digits + step.terms * loads / self._patch_right
        return Effort(instructions, 8 * words, _THREADS * instructions, instructions, 0, step.terms / _TERMS_PER_WAIT)

    def effort(self, words: float) -> Effort:
        """Estimates a launch on so many words of each row. Neighbouring blocks find each other's words in a cache."""
        thread, step = self._thread(), self._step
        threads = words * step.outputs.size / self._tile**2
        rows = step.left.size + step.outputs.size * step.digits + (0 if step.is_common else step.right.size)
        return thread._replace(instructions=thread.instructions * threads, bytes=8 * rows * words)

    @cached_property
    def source(self) -> str:
        step, lines = self._step, []
        for number, (code, a, b, c) in enumerate(step.term.steps):
            if code == Op.OUTPUT:
                lines.append(f"return {'~' if b else ''}v{a};")
            elif code == PLANE:
                lines.append(f"const u64 v{number} = {'left' if a == LEFT else 'right'}[{b}];")
            else:
                value = FORMS[code - OR](*(Expression(f"v{x}") for x in (a, b, c))) if code >= OR else "0"
                lines.append(f"const u64 v{number} = {value};")
        constants = {
            "TERMS": step.terms,
            "PADDED_TERMS": self._padded_terms,
            "DIGITS": step.digits,
            "BATCHES": self._batches,
            "LEFT_LINES": self._left_lines,
            "RIGHT_LINES": self._right_lines,
            "LEFT_PLANES": len(step.left),
            "RIGHT_PLANES": len(step.right),
            "TILE_SIDE": self._tile,
            "PATCH_RIGHT": self._patch_right,
        }
        return filled_in("circuits/products.cuh", constants, TERM=lines)

    def _wiring(self) -> dict[str, np.ndarray]:
        """Gives the rows of each side by batch, line, term and plane, and those of the outputs."""
        padding = [(0, 0), (0, 0), (0, self._padded_terms - self._step.terms), (0, 0)]
        left, right = (np.pad(np.moveaxis(side, 0, -1), padding) for side in (self._step.left, self._step.right))
        return {"left": left, "right": right, "outputs": self._step.outputs}

    def on(self, device: CudaDevice) -> ProductKernel:
        kernel = device.function(self.source, "products")
        wiring = device.kept(self._step.memo, "products", self._wiring)
        for_columns = LastUpload(device, partial(self._for_columns, device))
        at_once = self._thread().side_by_side().per_launch(device.multiprocessors, _THREADS)

        def run(rows: Plane, right_rows: Plane, columns: np.ndarray) -> None:
            group, quad_threads = for_columns(columns)
            words = rows.shape[-1]
            given = {"rows": rows, "right_rows": right_rows, "words": words, **wiring, **group}
            given |= {"left_bytes": rows.strides[0], "right_bytes": right_rows.strides[0]}
            threads = quad_threads * words // WINDOW_WORDS
            for first in range(0, threads, at_once):
                kernel(min(at_once, threads - first), first_thread=first, **given)

        return run

    def _for_columns(self, device: CudaDevice, columns: np.ndarray) -> tuple[dict[str, object], int]:
        """Gives the kernel's arguments for a group of copies, and its threads for each four words."""
        copies = np.bincount(columns)
        left_tiles = -(-int(copies.max()) * self._left_lines // self._tile)
        patch_left = min(_PATCH, left_tiles)
        left_patches = -(-left_tiles // patch_left)
        right_tiles = -(-self._right_tiles // self._patch_right) * self._patch_right
        firsts = device.upload(np.append(0, np.cumsum(copies)).astype(np.uint32))
        arguments = {"firsts": firsts, "columns": len(copies), "patch_left": patch_left, "left_patches": left_patches}
        return arguments, WINDOW_WORDS * len(copies) * self._batches * left_patches * patch_left * right_tiles
