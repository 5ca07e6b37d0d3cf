import pytest

import stochastic as sc
from tests.gpu.nvrtc import compile_for, missing_tools
from tests.support import MIXED, VOTER_FILE, voter

ARCHITECTURES = [80, 90, 120]  # test_machine_code.py compiles and runs 75 and 89


@pytest.fixture
def nvrtc():
    if reason := missing_tools():
        pytest.skip(reason)
    return compile_for


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_the_voter_compiles_without_spills(nvrtc, architecture):
    compiled = nvrtc(sc.show(VOTER_FILE, kernel="cuda").source, architecture)
    assert compiled.cubin.startswith(b"\x7fELF")
    assert compiled.spilled_bytes == 0


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_the_table_kernel_with_every_kind_of_draw_compiles(nvrtc, architecture):
    source = sc.show(voter(0.1, 3000, 1500), kernel="cuda").source
    assert "switch (op[0])" in source
    assert nvrtc(source, architecture).cubin.startswith(b"\x7fELF")


def test_a_tree_that_keeps_42_values_alive_compiles_without_spills(nvrtc, shared):
    source = sc.show(shared / "data/aralia/ftr10.xml", kernel="cuda").source
    assert nvrtc(source, 75).spilled_bytes == 0


@pytest.mark.parametrize("encoding", ["non-bernoulli", "sobol", "lfsr"])
def test_every_encoding_compiles(nvrtc, encoding):
    assert nvrtc(sc.show(MIXED, kernel="cuda", encoding=encoding).source, 75).spilled_bytes == 0


@pytest.mark.parametrize("kernel", ["cuda", "llvm"])
def test_no_name_or_probability_reaches_the_source(kernel):
    name = '*/ "; #include <evil>'
    odd = {"name": name, "components": {name: {"count": 5, "q": 0.3}}}
    odd["gates"] = {"x" + name: {"type": "voter", "k": 3, "inputs": [name]}}
    assert sc.show(odd, kernel=kernel).source == sc.show(voter(0.1), kernel=kernel).source
