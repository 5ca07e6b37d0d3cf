"""How large a model may be."""

from stochastic.core.errors import InputError

MAX_BYTES = 64 * 2**20
MAX_COMPONENTS = 100_000
MAX_GATES = 1_000_000
MAX_NESTING = 200
MAX_STATES = 256
MAX_TOP_STATE = 2**62
MAX_NETWORK_STEPS = 2_000_000  # a grid of 70 by 70 nodes needs about that many
MAX_CHAIN_STATES = 100_000  # of one dynamic module's Markov chain
MAX_CHAIN_NODES = 2000  # its components and gates
MAX_CHAIN_OUTCOMES = 2**10  # the sets of its states that the rest of the system tells apart, under repair
MAX_CHAIN_PERFORMANCES = 2**13  # the same, where the system has too many states to be solved level by level
MAX_CHAIN_WORK = 80_000_000  # its transitions times the bytes of a state
MAX_TESTS = 100_000  # in a mission whose mean unavailability is asked for
MAX_RENEWALS = 2000  # tests of a component whose life is not exponential
MAX_LISTED_CUTS = 1_000_000
MAX_TRIALS = 10_000_000  # of `uncertainty`
MAX_PATHS = 100_000  # through event trees; a large plant model has a few thousand
MAX_PATH_STEPS = 1_000_000  # forks and instructions on those paths
MAX_STREAM_ELEMENTS = 2**32  # in one array of streams
MAX_TRACED_OPERATIONS = 100_000  # on arrays, in an architecture or a step function
MAX_TRACED_GATES = 2**23  # of three inputs, in one copy of such a circuit; stored wires count too
MAX_LOOKUP_GATES = 2**16  # for one table of `select`, or of a traced `Machine`
MAX_FED_BACK_DELAY = 2**16  # positions of a delay whose output comes back to its input
MAX_READ_LENGTHS = 2**12  # The most lengths at which one run of an architecture is read.
MAX_VCD_VALUES = 2**24  # The most elements times positions in one VCD file.
MAX_DRAWN_POSITIONS = 2**16  # The most positions in one picture of waves.
MAX_DRAWN_ROWS = 64  # The most rows in one picture of waves.
MAX_DRAWN_OPERATIONS = 200  # The most boxes in one picture of an architecture's wiring.
MAX_KEPT_BITS = 2**31  # in the registers and delays of all its copies and repeats
MAX_OUTPUT_COUNTS = 2**25  # binary digits of its outputs, times the repeats of a run
MAX_MACHINE_STATES = 2**20
MAX_MACHINE_STEPS = 2**26  # a machine's states times its inputs' values, each input's rounded up to a power of two
MAX_EXACT_MACHINE_STATES = 4096  # that are solved whatever their moves; a counter's, which has few, may be far more
MAX_EXACT_MOVES = 2**23  # between the states of a machine, or of the registers behind an element of a circuit
MAX_EXACT_STATE_BITS = 62  # of those registers and delays
MAX_EXACT_CONE = 30_000  # operations on single numbers behind such an element, not counting sums at the output
MAX_EXACT_TERMS = 2**25  # of one array of those sums
MAX_EXACT_ALL_TERMS = 2**28  # of all those arrays together
MAX_EXACT_OUTCOMES = 2**21  # of the signals there that depend on one another, in one state
MAX_EXACT_POSITIONS = 2**20  # before the counters, LFSRs and stored streams there repeat or end
MAX_COEFFICIENTS = 256  # of a circuit that `synthesize` makes
MAX_LUT_INPUTS = 16  # in a netlist; ABC writes at most 15
MAX_WIRES = 4_000_000  # of a netlist, with all its instances
MAX_NAME_BYTES = 2**28  # of those wires' names together, which deep hierarchy makes long
MAX_MODULES = 5000  # in a Verilog design, each counted once for each choice of its parameters
MAX_OPERATORS = 10_000  # in one Verilog statement
MAX_INCLUDED_NETLISTS = 1000
MAX_TRACED_LEVELS = 3000  # the depth of a netlist that is traced as a function on streams
MAX_BENCH_BITS = 2**27  # a Verilog test bench's cycles times the bits of the module's ports
MAX_CYCLES = 100_000  # of a circuit's clock
MAX_CYCLE_COUNTS = 2_000_000  # cycles times replicates
MAX_UNROLLED_STEPS = 2_000_000  # of the formulas that sample cycles of dependencies and shared spares
MAX_TABLE_BYTES = 2**29  # of the quantile tables of one model's distributions
MAX_LIFETIME_LENGTH = 2**43  # the sums in a histogram of lifetimes have 63 bits
MAX_CHOICES = 100  # of one component
MAX_COPIES = 1000  # that an allocation may give one component
MAX_MIXES = 100_000  # of one component's choices, within the limits on cost and resources
MAX_SOLVED_ALLOCATIONS = 100_000  # of one stage; with more, the search proves nothing
MAX_PERCENTILES = 1000
SUM_TOLERANCE = 1.5e-6  # by which probabilities of states may miss 1; it admits three times 0.333333
MAX_LINKS = MAX_BYTES // 2  # as many inputs as the largest file could list one by one


def too_many(where: str, what: str, limit: int) -> InputError:
    return InputError(f"{where}: more than {limit:,} {what}, which is the limit; make the model smaller")


def too_large(where: str, when: str = "") -> InputError:
    return InputError(f"{where}: larger than the limit of {MAX_BYTES >> 20} MiB{when}; make it smaller")


def too_deep(where: str) -> InputError:
    return InputError(f"{where}: nested deeper than the limit of {MAX_NESTING} levels; name the inner parts separately")
