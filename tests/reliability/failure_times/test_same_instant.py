"""Within one instant, sampled failure times and Markov chains follow the same order."""

import random

import pytest

import stochastic as sc
from tests.support import is_plausible

pytestmark = pytest.mark.filterwarnings("ignore::stochastic.core.errors.StochasticWarning")

LENGTH = 2**13
LAWS = ["lambda=1", "lambda=1", "lambda=0.5", "lambda=2 phases=2", "prob=0.4", "prob=0.4", "lambda=0"]
GATES = ["and", "or", "pand", "pand", "por", "pand-excl", "por-excl", "wsp", "wsp"]


def random_tree(seed):
    rng = random.Random(seed)
    events = [f"e{i}" for i in range(rng.randint(3, 5))]
    lines, names = [f"{name} {rng.choice(LAWS)} dorm={rng.choice([0, 0.5, 1])}" for name in events], list(events)
    for i in range(rng.randint(1, 4)):
        lines.append(" ".join([f"g{i}", rng.choice(GATES), *rng.sample(names, rng.randint(2, 3))]))
        names.append(f"g{i}")
    for i in range(rng.randint(0, 3)):
        lines.append(" ".join([f"d{i}", rng.choice(["fdep", "pdep=0.5"]), *rng.sample(names, rng.randint(2, 3))]))
    for i in range(rng.randint(1, 2)):
        later = rng.sample(events, rng.randint(1, 2))
        lines.append(" ".join([f"s{i} seq", rng.choice([name for name in names if name not in later]), *later]))
    return "; ".join([f"toplevel {names[-1]}", *lines, ""])


def solved_and_sampled(folder, text, time):
    path = folder / "tree.dft"
    path.write_text(text)
    exact = sc.exact(path, time=time).unreliability
    assert is_plausible(sc.run(path, time=time, length=LENGTH, seed=1, backend="numpy").failures, LENGTH, exact), text
    return exact


def test_random_trees_with_seq_have_one_answer(tmp_path):
    found = [solved_and_sampled(tmp_path, random_tree(seed), 1.5) for seed in range(120)]
    assert sum(0 < each < 1 for each in found) > 40


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("G pand B A; D seq A B; A lambda=1; B prob=0.3;", 0),
        ("G pand A B; D seq A B; A lambda=1; B prob=0.3;", 0.3),
        ("G and A B; F fdep A B; D seq G B; A lambda=1; B lambda=1;", 0),
        ("G and A B; D seq G B; A lambda=1; B prob=0.3;", 0),
        # B's turn has come when it falls due, so it keeps its place before C.
        ("G pand A B C; D seq A B; F fdep X B C; H fdep B A; A prob=0.5; B lambda=0; C lambda=0; X prob=1;", 0.5),
        # A tie keeps P from failing, though P is on a cycle of dependencies.
        ("G wsp B A P; P por-excl A B; F pdep=0.5 P B A; A prob=0.4; B prob=0.4;", 0.4 * 0.6 * 0.5),
    ],
)
def test_a_held_event_fails_in_a_step_after_the_child_before_it(tmp_path, text, expected):
    assert solved_and_sampled(tmp_path, f"toplevel G; {text}", 50) == pytest.approx(expected)
