"""The encodings, one class each. Whatever depends on the encoding asks it, and nothing else tests its name."""

from dataclasses import dataclass, replace
from typing import ClassVar

from stochastic.core.errors import InputError, warn
from stochastic.core.limits import MAX_COMPONENTS
from stochastic.core.program.draws import lfsr, sobol
from stochastic.core.program.ops import MAX_LENGTH, Op, Program


@dataclass(frozen=True)
class Encoding:
    """How probabilities become bits. `lfsr_width` is the user's option, which only a register reads."""

    lfsr_width: int = 32

    name: ClassVar[str]
    op: ClassVar[Op]  # its draw, which every back end implements and `Packer` makes the data for
    # Whether each position is a trial of its own. Only then can a run be extended, a stream be cut into replicates,
    # a clock cycle take a new key, two designs be compared position by position, or failure times stand in for bits.
    is_independent: ClassVar[bool] = False
    # Whether a bit is a number of a fixed sequence, compared with a threshold. Several thresholds can then share the
    # numbers, and the error is measured between independent replicates.
    is_sequence: ClassVar[bool] = False
    has_exact_counts: ClassVar[bool] = False  # whether Bernoulli bits are patched until their count is right
    has_dimensions: ClassVar[bool] = False  # whether a source's numbers depend on its place among the sources
    beats_binomial: ClassVar[bool] = False  # whether its replicates are trusted with less than the binomial interval
    most_sources: ClassVar[int] = MAX_COMPONENTS

    def __str__(self) -> str:
        return self.name

    @property
    def register_bits(self) -> int | None:
        return None

    @property
    def period(self) -> int:
        """After so many positions its numbers repeat."""
        return MAX_LENGTH

    def draw(self, coupled: bool = False) -> Op:
        """`coupled` asks for planes that grow with their probabilities, as a sequence's always do."""
        return self.op

    def completed(self, program: Program) -> Program:
        """The program with the constants that its draws read."""
        return program

    def check_dimensions(self, count: int) -> None:
        if self.has_dimensions and count > self.most_sources:
            raise InputError(
                f"the {self} encoding has a limit of {self.most_sources:,} sources, and this needs {count:,}; "
                "use another encoding"
            )

    def warn_past_period(self, length: int) -> None:
        """`length` is that of all replicates together, since they all read the register's one sequence."""
        if length > self.period:
            warn(
                f"the length is past the period of the {self.register_bits}-bit LFSR, {self.period:,} positions, so "
                "the register's values repeat; use a wider one"
            )


class Bernoulli(Encoding):
    name, op = "bernoulli", Op.BERNOULLI
    is_independent = True

    def draw(self, coupled: bool = False) -> Op:
        return Op.UNIFORM if coupled else Op.BERNOULLI


class NonBernoulli(Encoding):
    name, op = "non-bernoulli", Op.PATCH
    has_exact_counts = True


class Sobol(Encoding):
    name, op = "sobol", Op.SOBOL
    is_sequence = has_dimensions = beats_binomial = True
    most_sources = sobol.MAX_DIMENSIONS


class Lfsr(Encoding):
    name, op = "lfsr", Op.LFSR
    is_sequence = True

    @property
    def register_bits(self) -> int:
        return self.lfsr_width

    @property
    def period(self) -> int:
        return lfsr.period(self.lfsr_width)

    def completed(self, program: Program) -> Program:
        return replace(program, table=lfsr.table(self.lfsr_width))


_CLASSES = {kind.name: kind for kind in (Bernoulli, NonBernoulli, Sobol, Lfsr)}
ENCODINGS = tuple(_CLASSES)
BERNOULLI = Bernoulli()


def encoding_named(name: str, lfsr_width: int = 32) -> Encoding:
    return _CLASSES[name](lfsr_width)
