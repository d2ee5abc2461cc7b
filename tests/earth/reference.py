"""astropy's own Earth orientation, kept offline and on the table that reaches back to 1962."""

from contextlib import contextmanager

from astropy.utils import iers


@contextmanager
def astropy_on_final_tables():
    with (
        iers.conf.set_temp("auto_download", False),
        iers.conf.set_temp("auto_max_age", None),
        iers.earth_orientation_table.set(iers.IERS_B.open()),
    ):
        yield iers.IERS_B.open()
