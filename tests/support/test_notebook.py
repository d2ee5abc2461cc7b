from dataclasses import dataclass
from xml.etree import ElementTree

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable
from astropy.time import Time

from echotetra import GeometryError
from echotetra.support.notebook import ShownAsTable


@dataclass(frozen=True, repr=False)
class Result(ShownAsTable):
    count: int

    def to_table(self):
        if self.count < 0:
            raise GeometryError("lengths are undetermined")
        steps = np.arange(self.count)
        columns = {"name": np.full(self.count, "<b>A&B"), "length": (6378137.125 + steps) * u.m}
        columns["time"] = Time("2024-03-09", scale="tt") + steps * u.s
        return QTable(columns | {f"column_{k}": steps / 3e7 for k in range(30)})

    def __repr__(self):
        return f"<Result: {self.count}>"


def shown(count):
    page = ElementTree.fromstring(Result(count)._repr_html_())
    return page, [[cell.text for cell in row] for row in page.iter("tr")]


@pytest.mark.parametrize(("count", "rows"), [(0, 0), (6, 6), (1000, 6)])
def test_a_long_table_is_cut_and_says_so(count, rows):
    page, cells = shown(count)
    assert page.findtext("pre") == f"<Result: {count}>"
    assert len(cells) == 2 + rows
    assert ("6 of 1000 rows" in page.findtext("p", "")) == (count > rows)


def test_every_column_shows_with_its_unit_and_names_stay_text():
    _, (headings, units, first) = shown(1)
    assert len(headings) == 33
    assert (headings[1], units[1]) == ("length", "m")
    assert first[:3] == ["<b>A&B", "6378137.125", "2024-03-09 00:00:00.000"]


def test_a_result_without_a_table_falls_back_on_its_repr():
    assert Result(-1)._repr_html_() is None


def test_numbers_are_rounded_to_their_errors():
    table = QTable(
        {
            "length": [570.0071234] * u.km,
            "length_sigma": [0.6123] * u.m,
            "lat": [52.123456789] * u.deg,
            "north_sigma": [13.456] * u.m,
        }
    )
    result = type("Stations", (ShownAsTable,), {"to_table": lambda self: table})()
    *_, row = ElementTree.fromstring(result._repr_html_()).iter("tr")
    assert [cell.text for cell in row] == ["570.00712", "0.61", "52.12346", "13"]
    assert table["lat"].info.format is None
