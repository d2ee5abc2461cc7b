import gzip

import pytest

from echotetra.io import source
from echotetra.io.source import InputFile, open_input
from echotetra.support.errors import InputError

from tests.io.samples import saved


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        *(("Poznań", code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1250")),
        ("Łódź, Ondřejov", "cp1250"),
        ("Logroño, Tromsø, Zürich, São Tomé, Genève", "cp1252"),
        ("Ужгород", "cp1251"),
    ],
)
def test_encodings(name, encoding):
    assert InputFile("", f"name\r\n{name}\r".encode(encoding)).text == f"name\n{name}\n"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b" \n", "empty"),
        (b"time\n\x00\x01", "line 2: .*binary"),
        (b"PK\x03\x04", "save the table as CSV"),
        (gzip.compress(b"time" * 100)[:-9], "cannot be read"),
        (gzip.compress(b"0" * 2000), "limit"),
        (b"0" * 2000, "limit"),
    ],
    ids=range(6),
)
def test_unusable_files(tmp_path, monkeypatch, content, cause):
    monkeypatch.setattr(source, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match=cause):
        _ = open_input(saved(tmp_path, content)).text


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv: cannot be read"):
        open_input(tmp_path / "absent.csv")
