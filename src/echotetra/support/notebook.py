"""What a result takes from its table: a notebook display, and the habits of a collection."""

from collections.abc import Iterator
from html import escape
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from echotetra.support.errors import EchotetraError
from echotetra.support.names import clean_name, satellite_key

_MOST_ROWS = 6
# Where a column has no error named after it, one of these is its error.
_OTHER_ERRORS = {
    **dict.fromkeys(("x", "y", "z"), ("east_sigma", "position_sigma", "sigma")),
    **dict.fromkeys(("ra", "dec", "az", "alt", "ha", "length"), ("sigma",)),
    "lon": ("east_sigma", "sigma"),
    "lat": ("north_sigma", "sigma"),
    "height": ("up_sigma", "sigma"),
}
_ON_THE_GROUND = [(u.m, u.deg, lambda m: m / 111e3, lambda deg: deg * 111e3)]
_DECIMALS_WITHOUT_ERROR = {u.m: 3, u.km: 3, u.deg: 5, u.arcsec: 2, u.s: 4}


def decimals_for(sigma: Any, most: int = 4) -> int:
    """As many as give the error two digits."""
    sigma = float(getattr(sigma, "value", sigma))
    return int(np.clip(1 - np.floor(np.log10(sigma)), 0, most)) if 0 < sigma < np.inf else most


def _rounded(table: QTable) -> QTable:
    """A copy in which each column of numbers shows the digits that its smallest error merits."""
    table = QTable(table)
    for name, column in table.columns.items():
        if not hasattr(column, "dtype") or column.dtype.kind != "f":
            continue
        unit = column.unit
        if unit not in _DECIMALS_WITHOUT_ERROR:
            column.info.format = ".3g" if unit else ".7g"
            continue
        is_error = name.endswith(("sigma", "error"))
        names = (name,) if is_error else (f"{name}_sigma", *_OTHER_ERRORS.get(name, ()))
        errors = (table[other] for other in names if other in table.columns)
        sigma = next((e.to_value(unit, _ON_THE_GROUND) for e in errors), np.zeros(0))
        known = sigma[sigma > 0]
        decimals = decimals_for(known.min(), 9) if len(known) else _DECIMALS_WITHOUT_ERROR[unit]
        column.info.format = f"z.{decimals}f"
    return table


class ShownAsTable:
    """Gives a class that has ``to_table()`` a notebook display: its `repr` over the first rows."""

    def _notebook_tables(self) -> Iterator[QTable]:
        """Override this where ``to_table()`` is not always there, or not the first to be seen."""
        yield self.to_table()  # type: ignore[attr-defined]

    def _repr_html_(self) -> str | None:
        parts = [f"<pre>{escape(repr(self))}</pre>"]
        try:
            for table in self._notebook_tables():
                parts += _rounded(table[:_MOST_ROWS]).pformat(html=True, max_lines=-1, max_width=-1)
                if len(table) > _MOST_ROWS:
                    parts.append(f"<p>The first {_MOST_ROWS} of {len(table)} rows.</p>")
        except EchotetraError:
            return None  # the notebook then shows the repr alone
        return "\n".join(["<div>", *parts, "</div>"])


class RowsOfTable(ShownAsTable):
    """Counts, indexes and iterates as its table's rows. ``in`` asks for a station or satellite."""

    def to_table(self) -> Any:
        raise NotImplementedError

    @property
    def shape(self) -> tuple[int]:
        """The number of rows, as an array would give it."""
        return (len(self),)

    def __len__(self) -> int:
        return len(self.to_table())

    def __iter__(self) -> Iterator[Any]:
        return iter(self.to_table())

    def __getitem__(self, index: Any) -> Any:
        return self.to_table()[index]

    def __contains__(self, name: object) -> bool:
        table = self.to_table()
        columns = (table[key] for key in ("station", "from", "to") if key in table.colnames)
        satellites = {satellite_key(each) for each in set(table["satellite"])} - {""}
        return (
            any(clean_name(name) in column for column in columns)
            or satellite_key(name) in satellites
        )
