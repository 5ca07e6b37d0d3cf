import shutil
import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import qmc

import stochastic as sc

GENERATOR = """
module bench;
  reg clock = 0;
  reg [7:0] fibonacci = 8'd1;
  reg [15:0] galois = 16'hACE1;
  wire out = fibonacci < 8'd77;
  always @(posedge clock) begin
    $display("%0d %0d %0d", fibonacci, galois, out);
    fibonacci <= {fibonacci[6:0], fibonacci[7] ^ fibonacci[5] ^ fibonacci[4] ^ fibonacci[3]};
    galois <= {galois[0], galois[15], galois[14] ^ galois[0], galois[13] ^ galois[0], galois[12],
               galois[11] ^ galois[0], galois[10:1]};
  end
  initial repeat (1200) #1 clock = ~clock;
endmodule
"""


@pytest.mark.skipif(not shutil.which("iverilog"), reason="needs Icarus Verilog")
def test_the_registers_and_the_comparator_are_verilog_s(tmp_path):
    (tmp_path / "bench.v").write_text(GENERATOR)
    subprocess.run(["iverilog", "-o", "bench", "bench.v"], cwd=tmp_path, check=True)
    dump = subprocess.run(["vvp", "bench"], cwd=tmp_path, check=True, capture_output=True, text=True).stdout
    fibonacci, galois, bits = np.loadtxt(dump.splitlines(), dtype=int, unpack=True)
    assert np.array_equal(sc.lfsr((8, 6, 5, 4), 1, 600), fibonacci)
    assert np.array_equal(sc.lfsr((16, 14, 13, 11), 0xACE1, 600, form="galois"), galois)
    assert np.array_equal(sc.Stream.from_numbers(fibonacci, below=77).to_numpy(), bits)


@pytest.mark.filterwarnings("ignore:a register with the taps")
@given(st.sets(st.integers(1, 64), min_size=1, max_size=5), st.integers(0, 2**64), st.integers(1, 200))
def test_any_register_follows_its_recurrence(taps, seed, length):
    period = 2 ** max(taps) - 1
    left = right = first = seed % period + 1
    forms = [sc.lfsr(taps, [first, 1], length, form=form)[0].tolist() for form in ("fibonacci", "galois")]
    for values in zip(*forms, strict=True):
        assert values == (left, right)
        left = (2 * left + sum(left >> (tap - 1) & 1 for tap in taps) % 2) & period
        right = right >> 1 ^ right % 2 * sum(2 ** (tap - 1) for tap in taps)


def test_sobol_and_halton_numbers_are_scipy_s():
    assert np.array_equal(sc.sobol(range(1, 41), 300), qmc.Sobol(40, scramble=False).random(512)[:300].T)
    assert np.allclose(sc.halton([2, 3, 5, 7], 300), qmc.Halton(4, scramble=False).random(300).T, rtol=0, atol=1e-15)


@pytest.mark.parametrize("shapes", [((), ()), ((), (400,)), ((1,), (20, 20)), ((3,), (2, 1)), ((2, 3), ())])
@pytest.mark.parametrize("types", [(float, float), (np.uint8, int), (int, np.float32), (np.uint64, int)])
def test_the_comparator_is_numpy_s_for_any_shapes_and_types(shapes, types):
    rng = np.random.default_rng(1)
    numbers = rng.uniform(0, 40, (*shapes[0], 70)).astype(types[0])
    values = rng.uniform(-5, 45, shapes[1]).astype(types[1])
    assert np.array_equal(sc.Stream.from_numbers(numbers, below=values).to_numpy(), numbers < values[..., None])


def test_64_bit_numbers_are_compared_exactly():
    numbers = [5, 2**63 - 1, 2**63, 2**63 + 1, 2**64 - 1]
    assert sc.Stream.from_numbers(numbers, below=2**63 + 1).decode() == 0.6
    assert set(sc.Stream.from_numbers(numbers, below=np.full(50, 2**63 - 1)).decode()) == {0.2}


def test_mistakes_with_numbers_get_clear_errors():
    mistakes = {
        "all zeros": lambda: sc.lfsr((8, 6, 5, 4), state=0),
        "8-bit register must be from 1 to the limit of 255": lambda: sc.lfsr((8, 6, 5, 4), state=256),
        "each tapped bit once": lambda: sc.lfsr((8, 8)),
        "a tap must be from 1": lambda: sc.lfsr((8, 6, 5, 4, 0)),
        "give a shorter length": lambda: sc.lfsr((48, 47, 21, 20)),
        "did you mean 'galois'": lambda: sc.lfsr((3, 2), form="galoi"),
        "a dimension must be from 1": lambda: sc.sobol(0, 16),
        "a last axis": lambda: sc.Stream.from_numbers(3, below=2),
        r"below\[1\] is nan": lambda: sc.Stream.from_numbers([1, 2], below=[1, np.nan]),
        r"\(2,\) and \(3,\) don't broadcast": lambda: sc.Stream.from_numbers(np.zeros((2, 9)), below=[1, 2, 3]),
    }
    for message, mistake in mistakes.items():
        with pytest.raises(sc.StochasticError, match=message):
            mistake()


@pytest.mark.parametrize("form", ["fibonacci", "galois"])
def test_a_long_run_of_a_register_goes_on_as_short_ones_do(form):
    taps = (32, 22, 2, 1)
    values = sc.lfsr(taps, [1, 99], 600_000, form=form)
    firsts = values[:, :-1000:999]
    assert np.array_equal(sc.lfsr(taps, firsts, 1000, form=form)[..., 1:].reshape(2, -1), values[:, 1 : 1 + 999 * 600])
    assert np.array_equal(sc.Encoder(600_000).lfsr(taps, 99, form=form), values[1])
