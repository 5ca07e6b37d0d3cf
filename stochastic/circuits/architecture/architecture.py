"""The public face of a user's own circuit."""

import copy
import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stochastic.circuits.architecture.metric import Metric
from stochastic.circuits.architecture.record import recorded
from stochastic.circuits.architecture.result import ArchitectureResult, ArchitectureStudyResult
from stochastic.circuits.architecture.run import RunRequest, run_architecture
from stochastic.circuits.architecture.study import StudyRequest, study_architecture
from stochastic.circuits.faults.faulty import faulty_function
from stochastic.circuits.faults.sites import Faults, checked_faults
from stochastic.circuits.hardware.export import CostResult, cost_of, write_verilog
from stochastic.circuits.stored.checks import call_error
from stochastic.circuits.streams.encoder import Encoder
from stochastic.circuits.streams.stream import Stream
from stochastic.circuits.streams.traced_function import TracedFunction, traced_function
from stochastic.core.engine.options import DEFAULT_LENGTH, MAX_REPLICATES, Sampling
from stochastic.core.engine.sampler import fresh_seed
from stochastic.core.errors import InputError, prefixed, without_warnings
from stochastic.core.program.encodings import BERNOULLI, ENCODINGS, Encoding, encoding_named
from stochastic.core.program.ops import MAX_LENGTH
from stochastic.core.results.arguments import sampling_options, with_shared_arguments
from stochastic.core.times_and_lengths import parse_lengths
from stochastic.core.values.options import items_of, one_of, real_number, whole_number

if TYPE_CHECKING:
    from stochastic.core.files.text import FilePath

_BENCH_LENGTH = 1024
_RECORD_LENGTH = 256
_MOST_REPEATS = 2**31


class Architecture:
    """A circuit as an ordinary function of an encoder, which then runs at any length and stores no stream.

    Args:
        function: Takes an `Encoder` and the values, and returns a stream, or a dict of them. It may use every operation
            that doesn't need a whole stream.
        *arguments: Values for the function.
        **values: The same, by name.

    Examples:
        >>> import stochastic as sc
        >>> product = sc.Architecture(lambda enc, a, b: enc.encode(a) & enc.encode(b), a=0.5, b=0.4)
        >>> round(product.run(length=2**24, seed=1).mean, 3)
        0.2
    """

    _faults: Faults | None = None

    def __init__(self, function: Callable[..., Any], /, *arguments: Any, **values: Any) -> None:
        if not callable(function):
            raise InputError(f"an architecture is a function of an encoder, not {type(function).__name__}")
        self.function, self.arguments, self.values = function, arguments, values
        self.name: str = getattr(function, "__name__", "architecture").replace("<lambda>", "architecture")
        if error := call_error(function, None, *arguments, **values):
            raise InputError(
                f"{self.name}{inspect.signature(function)} can't take an encoder and these values: {error}"
            )

    def __repr__(self) -> str:
        written = f"Architecture({', '.join([self.name, *(f'{name}=...' for name in self.values)])})"
        return f"{written}.with_faults(...)" if self._faults else written

    def _traced(self, length: int, encoding: Encoding = BERNOULLI, seed: int = 0) -> TracedFunction:
        if self._faults:
            return faulty_function(self._called, self._faults, length, encoding, seed)
        return traced_function(self._called, length, encoding, seed)

    def _with(self, faults: Faults | None) -> "Architecture":
        other = copy.copy(self)
        other._faults = faults
        return other

    def _refuse_faults(self, what: str) -> None:
        if self._faults:
            raise InputError(
                f"`{what}` takes an architecture without faults; use the one that `with_faults` was called on"
            )

    def _called(self, encoder: Encoder) -> Any:
        return self.function(encoder, *self.arguments, **self.values)

    def with_faults(
        self,
        *,
        gates: float = 0,
        flip_flops: float = 0,
        sources: float = 0,
        probes: Mapping[str, float] | None = None,
        fault: str = "flip",
    ) -> "Architecture":
        """Gives the same circuit with faults, to `run`, `study`, `record` or solve with `exact`.

        Each rate is the chance of a fault for each bit at each position, independently. The circuit's own sources keep
        the bits that they have without faults.

        Args:
            gates: The rate at the output of each gate that `cost` counts. Default: 0.
            flip_flops: The rate in each bit of a register or a delay. The wrong bit is read, and stays until the
                circuit overwrites it. Default: 0.
            sources: The rate in each binary digit that the encoder or a stored stream gives. An `enc.input` doesn't
                fail. Default: 0.
            probes: A rate for some probes, by name. It holds for each binary digit of each element. Default: none.
            fault: What a fault does, at that position only: "flip", "stuck-0" or "stuck-1". Default: "flip".

        Returns:
            A new `Architecture`. Its bipolar values and its default `truth` are those of the faultless circuit.

        Examples:
            >>> import stochastic as sc
            >>> product = sc.Architecture(lambda enc: enc.encode(0.5) & enc.encode(0.4))
            >>> round(product.with_faults(gates=0.1).exact(), 4)
            0.26
        """
        self._refuse_faults("with_faults")
        return self._with(checked_faults(gates, flip_flops, sources, probes, fault))

    @with_shared_arguments
    def run(
        self,
        length: float | str | None = None,
        repeats: int = 1,
        *,
        encoding: str = "bernoulli",
        seed: int | None = None,
        bipolar: bool = False,
        keep_repeats: bool = False,
        read_at: Sequence[int] | str | int | None = None,
        max_seconds: float | None = None,
        backend: str = "auto",
        threads: int | None = None,
        lfsr_width: int = 32,
        confidence: float = 0.95,
        checkpoint: "FilePath | None" = None,
        scheduler: Any = None,
        devices: Sequence[int] | str | None = None,
    ) -> ArchitectureResult:
        """Runs the circuit, and gives each output's mean. One repeat has the bits that stored streams would have.

        Args:
            length: The positions in each repeat, such as `10**9` or "2^30". Default: 2^24, or until `max_seconds`.
            repeats: How many independent copies to run, each from the start state. Default: 1.
            bipolar: Give twice the mean, minus both ends of each element's own range. Default: False.
            keep_repeats: Also give each repeat's own means. Default: False.
            read_at: Lengths, as `study` takes them. For each, `curve` gets a result with the means over the first so
                many positions of this one run. Default: none.
            max_seconds: Stop after about this long, with the positions that all repeats have reached. Default: none.

        Returns:
            An `ArchitectureResult`. Its `mean` has the form and the shapes of the outputs, and `mean_interval` a
            further axis for the two ends.

        Raises:
            KeyboardInterrupt: On Ctrl-C. Its `result` attribute has the result so far.

        Examples:
            >>> import stochastic as sc
            >>> tanh = sc.Architecture(lambda enc: sc.stanh(enc.encode_each([0.4, 0.6]), 4))
            >>> tanh.run(2**14, repeats=100, seed=1).mean.round(2).tolist()
            [0.31, 0.69]
        """
        options = sampling_options(locals())
        with prefixed("read_at:"):
            lengths_to_read = [] if read_at is None else parse_lengths(read_at)
        request = RunRequest(
            repeats=whole_number("repeats", repeats, 1, _MOST_REPEATS),
            bipolar=bipolar,
            keep_repeats=keep_repeats,
            max_seconds=None if max_seconds is None else real_number("max seconds", max_seconds, 0),
            read_at=lengths_to_read,
        )
        return run_architecture(self._traced, self.name, options, request)

    @with_shared_arguments
    def study(
        self,
        truth: Any = None,
        *,
        metric: Metric | None = None,
        lengths: Sequence[int] | str = "2^8..2^20",
        encodings: Sequence[str] | str = "bernoulli",
        repeats: int = 100,
        bipolar: bool = False,
        seed: int | None = None,
        backend: str = "auto",
        threads: int | None = None,
        lfsr_width: int = 32,
        confidence: float = 0.95,
        checkpoint: "FilePath | None" = None,
        scheduler: Any = None,
        devices: Sequence[int] | str | None = None,
    ) -> ArchitectureStudyResult:
        """Repeats a run at each length and encoding, and measures the error of its means, or your own metric of them.

        Args:
            truth: The values that the outputs should have, in their form. Default: what `exact` gives in the limit
                for the circuit without faults, or none if there is a `metric`.
            metric: A function that takes one repeat's means, in the outputs' form, and returns a number or a dict of
                numbers. Default: none.
            lengths: The positions in one run: a list, or text such as "100,1e3" or the doubling range "2^8..2^20",
                which is the default.
            encodings: Some of "bernoulli", "non-bernoulli", "sobol" and "lfsr". Default: "bernoulli".
            repeats: How many runs to make at each length and encoding. Default: 100.
            bipolar: The means and `truth` are bipolar values, as in `run`. Default: False.

        Returns:
            An `ArchitectureStudyResult`. Its `rows` have the `bias`, `rmse` and `mae` over all elements and repeats,
            each element's own `bias_each` and `rmse_each`, their `max_rmse`, and the mean `metric`. Each has an
            interval. The `slopes` say how fast each encoding's error falls.

        Raises:
            KeyboardInterrupt: On Ctrl-C. Its `result` attribute has the rows that were finished.

        Examples:
            >>> import stochastic as sc
            >>> product = sc.Architecture(lambda enc: enc.encode(0.5) & enc.encode(0.4))
            >>> round(product.study(0.2, lengths="2^8..2^14", repeats=400, seed=1).slopes["bernoulli"], 1)
            -0.5
        """
        options, repeats = sampling_options(locals()), whole_number("repeats", repeats, 2, MAX_REPLICATES)
        names = dict.fromkeys(one_of("encoding", name, ENCODINGS) for name in items_of(encodings) or [""])
        cases = [(encoding_named(x, options.encoding.lfsr_width), n) for x in names for n in parse_lengths(lengths)]
        if metric is not None and not callable(metric):
            raise InputError(f"metric must be a function of one repeat's means, not {type(metric).__name__}")
        if callable(truth):
            raise InputError("truth must be the outputs' true values, not a function; give a function as `metric=`")
        if truth is None and metric is None:
            truth = self._with(None).exact(bipolar=bipolar)
        request = StudyRequest(cases=cases, repeats=repeats, truth=truth, metric=metric, bipolar=bipolar)
        return study_architecture(self._traced, self.name, options, request)

    @with_shared_arguments
    def record(
        self,
        length: float | str = _RECORD_LENGTH,
        seed: int | None = None,
        *,
        encoding: str = "bernoulli",
        lfsr_width: int = 32,
        backend: str = "auto",
    ) -> dict[str, Stream]:
        """Runs the circuit once, and stores every probe and every output, for `plot_waves` or `write_vcd`.

        Args:
            length: The positions to record. Default: 256.

        Returns:
            A stream for each probe, and for each output under the name of its Verilog port. They have the bits of a
            `run` with the same arguments, at all positions, whatever `during` picks.

        Examples:
            >>> import stochastic as sc
            >>> late = sc.Architecture(lambda enc: sc.probe(enc.counter(1), "clock").delay(1))
            >>> {name: stream.to_numpy().tolist() for name, stream in late.record(4).items()}
            {'clock': [0, 1, 0, 1], 'out': [0, 0, 1, 0]}
        """
        options = sampling_options(locals())
        seed = fresh_seed() if options.seed is None else options.seed
        function = self._traced(options.length or _RECORD_LENGTH, options.encoding, seed)
        return recorded(function, self.name, options.backend)

    def exact(self, length: float | str | None = None, bipolar: bool = False, *, max_seconds: float = 60) -> Any:
        """The true mean of each output under the bernoulli encoding. Nothing is sampled.

        Args:
            length: The positions to average over, from the start state on. Default: the limit as the length grows.
            bipolar: Give twice the mean, minus both ends of each element's own range. Default: False.
            max_seconds: Refuse as soon as it shows that the work would take longer. Default: 60.

        Returns:
            What `run` estimates as `mean`, in the same form: a float or an array for each output.

        Raises:
            LimitError: If too many signals or states depend on one another.

        Examples:
            >>> import stochastic as sc
            >>> tanh = sc.Architecture(lambda enc: sc.stanh(enc.encode(0.6), 4))
            >>> round(tanh.exact(), 4), round(tanh.exact(length=2), 4)
            (0.6923, 0.8)
        """
        from stochastic.circuits.exact.exact import exact_means  # SciPy takes long to import

        positions = None if length is None else whole_number("length", length, 1, MAX_LENGTH)
        return exact_means(self._traced, positions, bipolar, real_number("max seconds", max_seconds, 0))

    def cost(self, length: float | str | None = None, generators: bool = False, lfsr_width: int = 16) -> CostResult:
        """Counts the gates and flip-flops of the circuit as it is written.

        Args:
            length: That of the encoder, where the function depends on it. Default: 2^24.
            generators: Also count the sources' generators and comparators, as `to_verilog` writes them. Default: False.
            lfsr_width: The bits of each random source's register there, from 2 to 64. Default: 16.

        Returns:
            A `CostResult`, with `gates` by kind, `flip_flops`, `sources` and `depth`.

        Examples:
            >>> import stochastic as sc
            >>> square = sc.Architecture(lambda enc: (x := enc.encode(0.5)) & x.delay(1))
            >>> square.cost().to_dict()
            {'gates': {'and': 1}, 'total_gates': 1, 'flip_flops': 1, 'sources': 1, 'depth': 1}
        """
        self._refuse_faults("cost")
        options = Sampling(length=length, encoding="lfsr" if generators else "bernoulli", lfsr_width=lfsr_width)
        # A register's period and its start matter to the bits, and not to the count.
        with without_warnings() if generators else nullcontext():
            function = self._traced(options.length or DEFAULT_LENGTH, options.encoding)
        return cost_of(function, self.name, options.encoding.register_bits or None)

    def to_verilog(
        self,
        folder: "FilePath",
        name: str | None = None,
        length: float | str = _BENCH_LENGTH,
        seed: int | None = None,
        generators: bool = False,
        lfsr_width: int = 16,
    ) -> list[Path]:
        """Writes the circuit as a Verilog-2005 module, and a test bench that holds it to our simulation in every cycle.

        Args:
            folder: Where the files go. It is made if need be.
            name: That of the module and its files. Default: the function's.
            length: The cycles that the bench runs. Default: 1,024.
            seed: That of the bench's streams, and of the generators' first states. Default: a fresh one.
            generators: Put the sources inside the module, as the "lfsr" encoding's registers and comparators, with a
                port for each threshold. Default: False, which gives each source a port for its stream.
            lfsr_width: The bits of those registers, from 2 to 64. Default: 16.

        Returns:
            The files: `NAME.v`, `NAME_tb.v`, and the bench's data.

        Examples:
            >>> import tempfile
            >>> import stochastic as sc
            >>> product = sc.Architecture(lambda enc: enc.encode(0.5) & enc.encode(0.4))
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     "assign out = source_1 & source_2;" in product.to_verilog(folder, "product")[0].read_text()
            True
        """
        self._refuse_faults("to_verilog")
        encoding = "lfsr" if generators else "bernoulli"
        options = Sampling(length=length, seed=seed, encoding=encoding, lfsr_width=lfsr_width)
        seed = fresh_seed() if options.seed is None else options.seed
        function = self._traced(options.length or _BENCH_LENGTH, options.encoding, seed)
        width = options.encoding.register_bits or None
        return write_verilog(function, folder, self.name if name is None else name, width)
