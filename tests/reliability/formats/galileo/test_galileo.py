import math
import re
import warnings

import pytest
from hypothesis import given
from hypothesis import strategies as st

import stochastic as sc
from stochastic.core.errors import InputError, StochasticWarning
from stochastic.core.gates.base import ImpossibleGate
from stochastic.reliability.laws.basic import Fixed, Life
from stochastic.reliability.laws.distributions import Exponential, Gamma, Lognormal, Weibull

VOTE = 'toplevel "T";\n"T" 2of3 "A" "B" "C";\n"A" lambda=0.5;\n"B" lambda=0.5;\n"C" lambda=0.5;\n'


def two_of_three(q):
    return 3 * q**2 - 2 * q**3


@pytest.fixture
def saved(tmp_path):
    def save(text, name="tree.dft", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    "text",
    [
        VOTE,
        VOTE.replace("\n", "\r\n"),
        VOTE.replace('"', ""),
        VOTE.replace("\n", ""),
        VOTE.rstrip(";\n"),
        VOTE.replace("2of3", "VOT2").replace("lambda=", "Lambda = ").replace("toplevel", "TopLevel"),
        VOTE.replace("0.5", ".5E0 dorm=0 phases=1 interval=1 res=0 repl=1 cov=1 repair=0"),
        VOTE.replace("0.5", "0,5"),
        VOTE.replace("0.5", "5 res=0.9"),
        re.sub('"(.)"', "\u201c\\1\u201d", VOTE),
        "// a; comment\n/* over\nlines; */" + VOTE.replace("0.5;", "0.5/* per hour */; // pump"),
        "\n".join(reversed(VOTE.splitlines())),
        VOTE.replace('"A"', "or").replace('"B"', "param").replace('"C"', "a-b_c'").replace('"T"', "toplevel"),
        VOTE.replace('"A"', '"pump; no. 1 // left"'),
    ],
)
def test_every_spelling_gives_the_same_answer(saved, text):
    assert sc.exact(saved(text), time=2).unreliability == pytest.approx(two_of_three(1 - math.exp(-1)), rel=1e-12)


def test_a_tree_is_known_by_its_content_under_another_suffix(saved):
    model = sc.load(saved(VOTE, "tree.txt", "utf-16"))
    assert (model.system, model.is_fault_tree) == ("T", True)


@pytest.mark.parametrize(
    ("attributes", "law"),
    [
        ("lambda=2", Life(Exponential(2))),
        ("lambda=0", Fixed((0, 1))),
        ("lambda=2 phases=3", Life(Gamma(3, 2))),
        ("prob=0.25 dorm=0", Fixed((0.25, 0.75))),
        ("shape=2 rate=50", Life(Weibull(2, 50))),
        ("mean=-1 stddev=2", Life(Lognormal(-1, 2))),
    ],
)
def test_attributes_give_the_law(saved, attributes, law):
    assert sc.load(saved(f"toplevel A; A {attributes};")).laws == {"A": law}


def test_dependencies_and_restrictions_are_dropped_from_the_gates_that_list_them(saved):
    model = sc.load(saved("toplevel T; T and F A S B; F pdep=0.2 A B; S seq A B; A lambda=1; B lambda=1;"))
    assert model.gates[0].inputs == ("A", "B")
    assert [(each.trigger, each.members, each.probability) for each in model.dependencies] == [("A", ("B",), 0.2)]
    assert [(each.type, each.members) for each in model.restrictions] == [("seq", ("A", "B"))]


@pytest.mark.parametrize(
    ("kind", "exclusive"),
    [("pand", False), ("pand<=", False), ("por-incl", False), ("pand<", True), ("por-excl", True)],
)
def test_priority_gates_are_inclusive_unless_spelled_exclusive(saved, kind, exclusive):
    gate = sc.load(saved(f'toplevel T; T {kind} "A" "B"; A lambda=1; B lambda=1;')).gates[0]
    assert (gate.inputs, gate.exclusive) == (("A", "B"), exclusive)


def test_a_cold_spare_without_dorm_is_hot_and_earns_a_warning(saved):
    with pytest.warns(StochasticWarning, match=r"tree.dft:3: without `dorm`, 'B'"):
        model = sc.load(saved("toplevel T; T csp A B;\nA lambda=1;\nB lambda=1;"))
    assert model.components[1].dormancy == 1


def test_settings_change_events_gates_and_the_top(saved):
    path = saved(VOTE)
    fixed = ["A.q=0.1", "B.prob=0.1", "C.p=0.9"]
    assert sc.exact(path, set=fixed).unreliability == pytest.approx(two_of_three(0.1))
    assert sc.exact(path, set=[*fixed, "T.k=3"]).unreliability == pytest.approx(1e-3)
    for rate in ("A.lambda", "A.life.rate", "A.rate"):
        assert sc.exact(path, top="A", set={rate: 3, "time": 1}).reliability == pytest.approx(math.exp(-3))
    with pytest.raises(ImpossibleGate):
        sc.load(path, set="T.k=4")
    with pytest.raises(InputError, match=r"did you mean 'A.lambda'"):
        sc.load(path, set="A.lamda=1")
    with pytest.raises(InputError, match=r"tree.dft:3 \(with A.dorm=-2\): `dorm`"):
        sc.load(path, set="A.dorm=-2")


def test_a_dorm_above_1_is_refused_only_on_an_event_that_waits(saved):
    static = saved("toplevel T; T and A B; A lambda=0.5 dorm=2; B lambda=0.25 dorm=0;")
    assert sc.exact(static, time=1).unreliability == pytest.approx(math.expm1(-0.5) * math.expm1(-0.25))
    spare = saved("toplevel T; T wsp A B; A lambda=1 dorm=2;\nB lambda=1 dorm=0;")
    assert sc.exact(spare, time=1).reliability == pytest.approx(2 / math.e)
    with pytest.raises(InputError, match=r"tree.dft:2 .*`dorm` of 'B' is 1.5, but a spare"):
        sc.load(spare, set="B.dorm=1.5")


def test_parameters_take_their_values_from_settings(saved):
    path = saved("param x; param lambda; toplevel A;\nA lambda=2*x^2+lambda/4;")
    assert sc.load(path, set={"x": 3, "lambda": 2}).laws["A"] == Life(Exponential(18.5))
    with pytest.raises(InputError, match=r"tree.dft:2: .*--set x=VALUE"):
        sc.load(path)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("A lambda=1 dorm=-1;", "`dorm` of 'A' must be .*0 or more"),
        ("A lambda=-1;", "0 or more"),
        ("A lambda=;", "finite number"),
        ("A lambda=1 cov=0.9;", "`cov`"),
        ("A lambda=1 repl=2;", "`repl`"),
        ('A aph="law.aph";', "`aph`"),
        ("A lamda=1;", "did you mean 'lambda'"),
        ("A lambda=1 prob=0.5;", "both `lambda` and `prob`"),
        ("A lambda=1 lambda=2;", "twice"),
        ("A dorm=1;", "doesn't say how it fails"),
        ("A shape=2;", "needs `rate`"),
        ("A or B Z;", "'Z', which is not defined"),
        ("A or B\nC lambda=1;", "end this statement with a `;`"),
        ("A 2of3 B B;", "has 2 inputs"),
        ("A vot3 B B;", "needs 3 of 2"),
        ("A nand B;", "unknown kind 'nand'"),
        ("A or A;", "cycle"),
        ("A wsp B B;", "its own spare"),
        ('A or "B;', "quote is never closed"),
        ("A lambda=1; /* open", "never closed"),
        ("A lambda=1; B lambda=2;", "duplicate name 'B'"),
        ("A lambda=1; toplevel B;", "second `toplevel`"),
        ("A lambda=1; I 2insp4 A;", "an inspection"),
        ("A lambda=1 repair=1; R ru A;", "a repair crew"),
        ("A lambda=1; F fdep A;", "a trigger and at least one dependent"),
        ("A pand B C; C lambda=1 repair=1;", "gate 'A' depends on 'C' .*no agreed meaning"),
        ("A lambda=1 repair=1; F fdep B A;", "the dependency depends on 'A' .*no agreed meaning"),
    ],
)
def test_bad_input_is_named_with_its_line(saved, line, message):
    with pytest.raises(InputError, match=f"tree.dft:3: .*{message}"):
        sc.load(saved(f"toplevel T; T and A B;\nB lambda=1;\n{line}\n"))


def test_a_file_without_toplevel_needs_a_top(saved):
    path = saved("A lambda=1;")
    with pytest.raises(InputError, match=r"tree\.dft:1: there is no `toplevel`"):
        sc.load(path)
    assert sc.load(path, top="A").system == "A"


WORDS = ["toplevel", "param", "T", "A", '"B"', "or", "wsp", "pand<=", "fdep", "pdep=.5", "seq", "2of3", "lambda=1"]


@given(st.lists(st.sampled_from([*WORDS, "lambda=A*", "lambda=1/0", "=", '"', ";", ";", "\n", "/*", "//"]), max_size=8))
def test_damaged_files_give_a_model_or_an_error_with_the_line(tmp_path_factory, words):
    path = tmp_path_factory.getbasetemp() / "damaged.dft"
    path.write_text("toplevel T; A lambda=1; B prob=.5; T " + " ".join(words))
    try:
        with warnings.catch_warnings(action="ignore"):
            assert sc.load(path).system == "T"
    except InputError as error:
        assert re.match(r".*damaged\.dft:\d+: ", str(error))
