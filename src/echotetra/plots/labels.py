"""Names on a map that keep clear of each other. Importing this module imports matplotlib."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.text import Text

from echotetra.plots.style import Axes, plain
from echotetra.support.arrays import Floats, Ints

# All in typographic points. Beyond the first distance, a line leads to the name.
_DISTANCES = (6, 18, 32, 48, 70)
_MARKER_RADIUS = 4
_SIDES = np.array([(1, 1), (1, -1), (-1, 1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1)])


class Labels(Artist):
    """Moves its names to free places at each drawing, as only then is the map's scale known.

    Those added first choose first. A name that finds no room is not shown.
    """

    zorder = -1

    def __init__(self, ax: Axes) -> None:
        super().__init__()
        self._ax = ax
        self._names: list[tuple[Any, tuple[int, ...]]] = []
        self._outlines = np.zeros((0, 2))
        self.set_in_layout(False)
        ax.add_artist(self)

    def add(self, name: str, point: Floats, *, may_stray: bool = True, **look: Any) -> None:
        text = self._ax.annotate(
            plain(name),
            point,
            (0, 0),
            textcoords="offset points",
            ha="center",
            va="center",
            bbox={"fc": "white", "ec": "none", "alpha": 0.7, "pad": 0.5},
            arrowprops={"arrowstyle": "-", "lw": 0.6, "shrinkA": 0, "shrinkB": _MARKER_RADIUS},
            in_layout=False,
            zorder=5,
            **look,
        )
        self._names.append((text, _DISTANCES if may_stray else _DISTANCES[:1]))

    def spare(self, outlines: Iterable[Floats]) -> None:
        """Cover as little of these lines, each of shape (2, n), as can be."""
        self._outlines = np.hstack([self._outlines.T, *outlines]).T

    def draw(self, renderer: Any) -> None:
        to_points = 1 / renderer.points_to_pixels(1.0)
        frame = self._ax.bbox.get_points() * to_points
        anchors, outlines = (
            self._ax.transData.transform(np.reshape(xy, (-1, 2))) * to_points
            for xy in ([text.xy for text, _ in self._names], self._outlines)
        )
        taken = np.column_stack([anchors, np.full_like(anchors, _MARKER_RADIUS)])
        spared = np.column_stack([outlines, np.zeros_like(outlines)])
        for (text, distances), anchor in zip(self._names, anchors, strict=True):
            text.set_visible(True)
            # An annotation's own extent would include its leading line.
            half = Text.get_window_extent(text, renderer).size * to_points / 2 + 1
            for distance in distances:
                gaps = distance * _SIDES / np.hypot(*_SIDES.T)[:, None]
                centres = anchor + gaps + _SIDES * half
                free = np.all((centres - half >= frame[0]) & (centres + half <= frame[1]), axis=1)
                free &= _overlaps(centres, half, taken) == 0
                if free.any():
                    best = centres[free][np.argmin(_overlaps(centres[free], half, spared))]
                    text.xyann = tuple(best - anchor)
                    text.arrow_patch.set_visible(distance > _DISTANCES[0])
                    taken = np.vstack([taken, [*best, *half]])
                    break
            else:
                text.set_visible(False)


def _overlaps(centres: Floats, half: Floats, boxes: Floats) -> Ints:
    """How many boxes, each a centre and a half size, a name would touch at each centre."""
    apart = np.abs(centres[:, None] - boxes[:, :2])
    return np.all(apart < half + boxes[:, 2:], axis=2).sum(axis=1)
