import codecs

import pytest

from stochastic.core.errors import InputError, StochasticWarning
from stochastic.core.files.text import read_text
from stochastic.reliability.formats.load import load
from tests.reliability.formats.samples import save

TEXT = "d\u00e9bit: 1\nfin\n"


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"]
)
def test_every_unicode_form_gives_the_same_text(tmp_path, encoding, ending):
    assert read_text(save(tmp_path, "f", TEXT.replace("\n", ending).encode(encoding))) == TEXT


def test_a_windows_code_page_is_read_with_a_warning(tmp_path):
    with pytest.warns(StochasticWarning, match="f:1: not UTF-8, so read as Windows-1252"):
        assert read_text(save(tmp_path, "f", TEXT.encode("cp1252"))) == TEXT


def test_a_letter_whose_second_byte_is_a_backslash_stays_one_letter(tmp_path):
    path = save(tmp_path, "m.json", '{"components": {"\u8868": {"p": 0.9}}}'.encode("cp932"))
    with pytest.warns(StochasticWarning, match="Windows-932"):
        assert load(path).system == "\u8868"


def test_xml_is_read_in_the_encoding_that_it_declares(tmp_path):
    text = '<?xml version="1.0" encoding="windows-1251"?><\u043d/>'
    assert read_text(save(tmp_path, "f", text.encode("cp1251"))) == text


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (codecs.BOM_UTF8 + b" \r\n", "empty"),
        (b"PK\x03\x04...", "spreadsheet"),
        (b"some text and then\0", "not a text file"),
        (codecs.BOM_UTF16_LE + b"a", "not valid utf-16"),
        (b'<?xml version="1.0" encoding="klingon"?>', "unknown encoding 'klingon'"),
    ],
)
def test_a_file_that_holds_no_text_says_why(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read_text(save(tmp_path, "f", content))


def test_a_missing_file_suggests_its_neighbour_and_a_folder_is_named(tmp_path):
    save(tmp_path, "voter.yaml", "x")
    with pytest.raises(InputError, match=r"no such file \(did you mean 'voter\.yaml'"):
        read_text(tmp_path / "votr.yaml")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)
