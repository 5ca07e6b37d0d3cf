import pytest

from stochastic.core.errors import InputError
from stochastic.reliability.formats.load import load
from tests.reliability.formats.samples import define, event, mef, save, tag, unreliability

TOP = define("gate", "top", event("e"))
EVENT = define("basic-event", "e", 0.25)


def include(href, *content, **attributes):
    return tag("xi:include", *content, href=href, **attributes)


@pytest.mark.parametrize(
    "inclusion",
    [
        include("data/my events.xml", xpointer="xpointer(/opsa-mef/*)"),
        include("data/my%20events.xml"),
        tag("include", file="data\\my events.xml"),
        include("data/relay.xml") + include("data/my events.xml"),
        include("absent.xml", tag("xi:fallback", EVENT)),
        define("basic-event", "e", include("data/value.xml")),
    ],
)
def test_files_under_the_models_folder_are_included(tmp_path, inclusion):
    save(tmp_path, "data/my events.xml", mef(EVENT))
    save(tmp_path, "data/relay.xml", mef(include("../data/my events.xml")))
    save(tmp_path, "data/value.xml", '<float value="0.25"/>')
    assert unreliability(load(save(tmp_path, "m.xml", mef(TOP, inclusion)))) == 0.25


def test_a_file_may_be_both_included_and_given(tmp_path):
    data, model = save(tmp_path, "e.xml", mef(EVENT)), save(tmp_path, "m.xml", mef(TOP, include("e.xml")))
    assert unreliability(load(data, model, data)) == 0.25


@pytest.mark.parametrize(
    ("inclusion", "cause"),
    [
        (include("../outside.xml"), "outside the model's folder"),
        (include("%2E%2E/outside.xml"), "outside the model's folder"),
        (include("{folder}/outside.xml"), "outside the model's folder"),
        (include("link.xml"), "outside the model's folder"),
        (include("file://{folder}/model/e.xml"), "URL"),
        (include("m.xml"), "cycle: m.xml -> m.xml"),
        (include("absent.xml"), "no such file"),
        (include("."), "not a plain file"),
        (include("e.xml", parse="text"), 'parse="xml" only'),
        (include("e.xml", xpointer="xpointer(//*[1])"), "plain paths"),
        (include("e.xml", xpointer="xpointer(/model/*)"), "selects nothing"),
    ],
)
def test_any_other_inclusion_is_refused(tmp_path, inclusion, cause):
    save(tmp_path, "model/e.xml", mef(EVENT))
    (tmp_path / "model" / "link.xml").symlink_to(save(tmp_path, "outside.xml", mef(EVENT)))
    with pytest.raises(InputError, match=f"m.xml:3: .*{cause}"):
        load(save(tmp_path, "model/m.xml", mef(TOP, inclusion.format(folder=tmp_path))))


def test_inclusions_that_double_are_refused(tmp_path):
    save(tmp_path, "40.xml", mef())
    for i in range(40):
        save(tmp_path, f"{i}.xml", mef(include(f"{i + 1}.xml") * 2))
    with pytest.raises(InputError, match="64 MiB once its inclusions"):
        load(tmp_path / "0.xml")
