"""How far predictions miss, against orbits that brahe flies with drag and against Jason's."""

from pathlib import Path

from echotetra import read_orbit

from tests.dynamics import reference
from tests.dynamics.predictions import fitted_to, misses

FLIGHTS = {
    "420 km": (6798, 0.001, 52),
    "550 km": (6928, 0.001, 70),
    "800 km": (7178, 0.002, 98),
    "1400 km": (7778, 0.003, 63),
    "430 to 3200 km": (8200, 0.17, 60),
}
REAL = {"jason2.sp3.gz": (2008, 8, 31), "jason3.cpf.gz": (2018, 6, 13)}


def _true_orbits():
    for name, elements in FLIGHTS.items():
        true = reference.flown_orbit(reference.state_of(*elements), 5 * 86400, air=True)
        yield name, true, (2024, 4, 20), (1, 3)
    for name, epoch in REAL.items():
        if (path := Path(__file__).parents[3] / "shared" / "real" / name).exists():
            yield name, read_orbit(path), epoch, (1, 2)


def days_ahead():
    for name, true, epoch, days in _true_orbits():
        rows = misses(fitted_to(true, epoch, nights=2), true, days)
        said = (
            f"day {k}: {miss:.0f} m off, ± {sigma:.0f} m"
            for k, (miss, sigma) in zip(days, rows, strict=True)
        )
        yield all(miss < 3 * sigma for miss, sigma in rows), f"{name}: {'; '.join(said)}"
