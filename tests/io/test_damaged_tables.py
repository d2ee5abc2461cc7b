"""Any bytes give a result or the package's own error."""

from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from echotetra.errors import EchotetraError
from echotetra.io.chords import read_chords
from echotetra.io.elements import read_elements
from echotetra.io.observations import read_observations
from echotetra.io.source import InputFile
from echotetra.io.stations import read_stations

from tests.io import tables

READERS = {
    "observations": read_observations,
    "stations": read_stations,
    "chords": read_chords,
    "elements": read_elements,
}
SAMPLES = {
    **{name: (read, getattr(tables, name.upper()).encode()) for name, read in READERS.items()},
    **{n: (read_observations, getattr(tables, n).encode()) for n in ("IOD", "MPC", "ADES", "GFE")},
    "sites": (read_stations, tables.SITES.encode()),
    "aligned": (read_stations, tables.STATIONS.replace(",", "   ").encode()),
    **{
        path.name: (READERS[path.stem], path.read_bytes())
        for path in sorted((Path(__file__).parents[1] / "data" / "version-1").glob("obs*"))
    },
}
PIECES = [*",;\t\n\"'#|:-+.[]( 09eT°−", "nan", "1e999", "9" * 30, " [km]", "# frame: fk4\n", "²"]
EDITS = st.tuples(
    st.integers(0, 10_000),
    st.integers(0, 8),
    st.sampled_from([piece.encode() for piece in PIECES]) | st.binary(max_size=6),
)


@pytest.mark.parametrize("sample", SAMPLES)
@settings(
    max_examples=40,
    derandomize=True,
    deadline=None,
    database=None,
)
@given(edits=st.lists(EDITS, min_size=1, max_size=4))
def test_damage_gives_a_result_or_an_error(sample, edits):
    read, content = SAMPLES[sample]
    for place, removed, piece in edits:
        place %= len(content)
        content = content[:place] + piece + content[place + removed :]
    with suppress(EchotetraError):
        read(InputFile("damaged", content))
