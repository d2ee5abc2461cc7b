import pytest

from echotetra.io.chords import read_chords
from echotetra.support.errors import InputError

from tests.io.samples import CHORDS, saved


def test_default_units_and_repeats(tmp_path):
    chords = read_chords(saved(tmp_path, CHORDS + CHORDS))
    assert chords.length.to_value("m").tolist() == pytest.approx([777179.5, 780250])
    assert chords.sigma.to_value("m").tolist() == pytest.approx([80.5, 78.025])
    assert (chords.end.isot[1], chords.end.scale) == ("2024-03-09T21:34:05.000", "utc")


def test_stated_units_and_time_scale(tmp_path):
    text = "# timescale: ut1\n" + CHORDS.replace("length,sigma", "chord_m,sigma [ppm]")
    chords = read_chords(saved(tmp_path, text))
    assert (chords.start.scale, chords.length[0].to_value("m")) == ("ut1", 777.1795)
    assert chords.sigma[0].to_value("m") == pytest.approx(777.1795 * 80.5e-6)
    assert read_chords(saved(tmp_path, text), "tai").start.scale == "tai"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CHORDS.replace("780.25", "780250"), "line 3: .*check its unit"),
        (CHORDS.replace("780.25", "-1"), "line 3: .*positive"),
        (CHORDS + CHORDS.splitlines()[2].replace("780", "781"), "line 4: .*another length"),
        ("# frame: gcrs\n" + CHORDS, "frame itrs"),
    ],
)
def test_faults(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_chords(saved(tmp_path, text))
