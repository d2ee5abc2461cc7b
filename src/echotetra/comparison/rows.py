"""A result that is a collection of its table's rows."""

from collections.abc import Iterator
from typing import Any

from astropy.table import QTable, Row

from echotetra.support.names import clean_name, satellite_key
from echotetra.support.notebook import ShownAsTable


class RowsOfTable(ShownAsTable):
    """Gives a class whose ``to_table()`` names stations and satellites the habits of a table."""

    def to_table(self) -> QTable:
        raise NotImplementedError

    @property
    def shape(self) -> tuple[int]:
        """The number of rows, as an array would give it."""
        return (len(self),)

    def __len__(self) -> int:
        return len(self.to_table())

    def __iter__(self) -> Iterator[Row]:
        return iter(self.to_table())

    def __getitem__(self, index: Any) -> Any:
        return self.to_table()[index]

    def __contains__(self, name: object) -> bool:
        table = self.to_table()
        satellites = {satellite_key(each) for each in set(table["satellite"])} - {""}
        return clean_name(name) in set(table["station"]) or satellite_key(name) in satellites
