import json
import re

import pytest

from stochastic import InputError, StochasticWarning, exact, load
from stochastic.reliability.formats.yaml_file import read_yaml
from tests.reliability.formats.samples import VOTER, define, event, mef, save, tag


def message(folder, name, text):
    with pytest.raises(InputError) as caught:
        load(save(folder, name, text))
    return str(caught.value)


@pytest.mark.parametrize(
    ("entry", "advice"),
    [
        ("{rate: 1e-4}", "life: {dist: exponential, rate: 1e-4}"),
        ("{Lambda: 2e-4}", "life: {dist: exponential, rate: 2e-4}"),
        ("{MTBF: 5000}", "life: {dist: exponential, mean: 5000}"),
        ("{fit: 250}", "life: {dist: exponential, rate: 250e-9}"),
        ("{beta: 2, eta: 900}", "life: {dist: weibull, shape: 2, scale: 900}"),
        ("{dist: normal, mean: 50, sd: 5}", "life: {dist: normal, mean: 50, sd: 5}"),
        ("{reliability: 0.9}", "p: 0.9"),
        ("{life: {dist: weibull, beta: 2, eta: 900}}", "{dist: weibull, shape: 2, scale: 900}"),
        ("{life: {dist: exponential, mttf: 70}}", "{dist: exponential, mean: 70}"),
        ("{life: {rate: 0.01}}", "{dist: exponential, rate: 0.01}"),
        ("{life: {distribution: uniform, min: 1, max: 2}}", "{dist: uniform, low: 1, high: 2}"),
    ],
)
def test_the_advice_can_be_pasted_in(tmp_path, entry, advice):
    text = f"time: 1\ncomponents:\n  a: {entry}\n"
    assert f"; write {advice}" in message(tmp_path, "m.yaml", text)
    as_json = message(tmp_path, "m.json", json.dumps(read_yaml(text, "m").data))
    pasted = re.search(r"; write ([^;]*)", as_json)[1]
    mended = json.loads(f'{{"life": {pasted}}}' if pasted.startswith("{") else f"{{{pasted}}}")
    assert 0 <= exact({"time": 1, "components": {"a": mended}}).unreliability < 1


@pytest.mark.parametrize(
    ("old", "new", "advice"),
    [
        ("voter", "AND", "`series` if all its inputs must work, or `parallel`"),
        ("voter", "or", "`parallel` if one working input is enough, or `series`"),
        ("voter", "2oo3", "write type: k_out_of_n, k: 2"),
        ("voter", "PAND", "`priority_and`"),
        ("[module]", "[module.0]", "are called 'module.1' to 'module.5'"),
        ("[module]", "[module.6]", "are called 'module.1' to 'module.5'"),
        ("[module]", "['module[1]']", "are called 'module.1' to 'module.5'"),
        ("[module]", "[module, vote.1]", "'vote' has no `count`"),
        ("time:", "mission_time:", "call it `time`"),
        ("inputs", "children", "write inputs: [module]"),
        ("count: 5", "count: 5, mttr: 8", "write repair: {dist: exponential, mean: 8}"),
    ],
)
def test_other_words_are_translated(tmp_path, old, new, advice):
    assert advice in message(tmp_path, "m.yaml", VOTER.replace(old, new))


def test_a_fence_around_a_whole_file_is_read_past_and_any_other_is_named(tmp_path):
    plain = exact(save(tmp_path, "m.yaml", VOTER)).reliability
    assert exact(save(tmp_path, "m.yaml", f"\n```yaml\n{VOTER}```\n")).reliability == plain
    assert "m.yaml:6:" in message(tmp_path, "m.yaml", f"```yaml\n{VOTER.replace('k: 3', 'k: 9')}```")
    assert "m.yaml:2: this line is a Markdown fence" in message(tmp_path, "m.yaml", f"Try this:\n```\n{VOTER}```\nOK?")


def test_a_name_twice_in_a_gate_gets_a_warning_in_the_files_own_terms(tmp_path):
    with pytest.warns(StochasticWarning, match=r"m.yaml:5: gate 'vote' names 'module.2' 2 times.*`count`"):
        load(save(tmp_path, "m.yaml", VOTER.replace("[module]", "[module, module.2]")))
    tree = mef(define("gate", "top", tag("and", event("a"), event("a"))), define("basic-event", "a", 0.1))
    with pytest.warns(StochasticWarning, match=r"m.xml:2: gate 'top' names 'a' 2 times.*events"):
        load(save(tmp_path, "m.xml", tree))
