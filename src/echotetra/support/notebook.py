"""How a result shows in a notebook."""

from html import escape
from typing import Any

from echotetra.support.errors import EchotetraError

_MOST_ROWS = 6


class ShownAsTable:
    """Gives a class that has ``to_table()`` a notebook display: its `repr` over the first rows."""

    def _notebook_table(self) -> Any:
        """Override this where ``to_table()`` is not always there, or is slow to make."""
        return self.to_table()  # type: ignore[attr-defined]

    def _repr_html_(self) -> str | None:
        try:
            table = self._notebook_table()
        except EchotetraError:
            return None  # the notebook then shows the repr alone
        rows = table[:_MOST_ROWS].pformat(html=True, max_lines=-1, max_width=-1)
        parts = [f"<pre>{escape(repr(self))}</pre>", *rows]
        if len(table) > _MOST_ROWS:
            parts.append(f"<p>The first {_MOST_ROWS} of {len(table)} rows of to_table().</p>")
        return "\n".join(["<div>", *parts, "</div>"])
