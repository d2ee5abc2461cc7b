"""Any bytes give a result or the package's own error."""

import random
from contextlib import suppress
from pathlib import Path

import pytest

from echotetra.io.chords import read_chords
from echotetra.io.observations.read import read_observations
from echotetra.io.orbits.elements import read_elements
from echotetra.io.source import InputFile
from echotetra.io.stations import read_stations
from echotetra.support.errors import EchotetraError

from tests.io import samples as tables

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
        for path in sorted((Path(__file__).parents[2] / "data" / "version-1").glob("obs*"))
    },
}
PIECES = [*",;\t\n\"'#|:-+.[]( 09eT°−", "nan", "1e999", "9" * 30, " [km]", "# frame: fk4\n", "²"]


@pytest.mark.filterwarnings("ignore::echotetra.EchotetraWarning")
@pytest.mark.parametrize("sample", SAMPLES)
def test_damage_gives_a_result_or_an_error(sample):
    read, original = SAMPLES[sample]
    chance = random.Random(sample)
    for _ in range(60):
        content = original
        for _ in range(chance.randint(1, 3)):
            piece = chance.choice([chance.choice(PIECES).encode(), chance.randbytes(2)])
            place = chance.randrange(len(content))
            content = content[:place] + piece + content[place + chance.choice([0, 1, 2, 8]) :]
        with suppress(EchotetraError):
            read(InputFile("damaged", content))
