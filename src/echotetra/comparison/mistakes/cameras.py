"""A campaign's tracks by camera, where a camera is one station's part of one file.

A mistake of convention holds for a whole file, and a station may have several.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from echotetra.comparison.mistakes.causes import Cause
from echotetra.earth.orientation import orientation_at
from echotetra.frames import Directions
from echotetra.reduction.campaign import Campaign, SortedDirections
from echotetra.reduction.rays import earth_fixed
from echotetra.reduction.tracks import spread_rows
from echotetra.support.arrays import Floats, Ints, changes, run_bounds, stable_order
from echotetra.support.names import is_provisional

# With more, as from a file for each frame, a station's files count as one.
MOST_CAMERAS = 40
UNNAMED = -1


@dataclass(frozen=True, eq=False)
class Camera:
    campaign: Campaign
    station: int
    file: str | None
    rows: Ints  # among the campaign's points, by track and time
    first: Ints  # each track's first place in ``rows``
    end: Ints
    pass_index: Ints  # of each track
    satellite: Ints  # of each track; UNNAMED where its name is provisional
    spans_s: Floats  # the first and the last tag of each track

    @property
    def name(self) -> str:
        return self.campaign.stations[self.station]

    @property
    def given_m(self) -> Floats:
        return self.campaign.given_m[:, self.station]

    @cached_property
    def directions(self) -> Directions:
        """As they were read."""
        return self.campaign.observations.inner.rows.directions[self.campaign.points.row[self.rows]]

    def sample(self, tracks: Ints, most: int) -> SortedDirections:
        """At most so many points of each of these tracks."""
        places = spread_rows(self.first[tracks], self.end[tracks], most)
        return self.campaign.points[self.rows[places]]

    def undo(self, cause: Cause, points: SortedDirections) -> SortedDirections:
        """Some of its points, as they would be without a mistake."""
        rays = points.rays
        if cause.reread or cause.moved:
            given = self.campaign.observations.inner.rows.directions[points.row]
            given = cause.reread(given) if cause.reread else given
            station_m = cause.position_m(self.campaign.given_m[:, points.station])
            ray = earth_fixed(given, orientation_at(rays.tai_s), station_m, self.campaign.settings)
            rays = rays.replace(ray=ray, frame=given.frame)
        return points.replace(rays=rays.retimed(cause.ahead_s))


def cameras_of(campaign: Campaign) -> list[Camera]:
    """One for each station in each file, or for each station if that would make too many."""
    points, inner = campaign.points, campaign.observations.inner
    source = inner.rows.source[points.row]
    station_and_file = points.station * len(inner.sources) + source
    by_file = np.count_nonzero(np.bincount(station_and_file)) <= MOST_CAMERAS
    label = station_and_file if by_file else points.station
    is_named = np.array([not is_provisional(name) for name in campaign.satellites])
    order, cameras = stable_order(label), []
    for rows in np.split(order, np.flatnonzero(changes(label[order]))[1:]):
        first, end = run_bounds(changes(points.track[rows]))
        pass_index = points.pass_index[rows[first]]
        satellite = campaign.satellite_of(pass_index)
        camera = Camera(
            campaign=campaign,
            station=int(points.station[rows[0]]),
            file=inner.sources[source[rows[0]]].file if by_file else None,
            rows=rows,
            first=first,
            end=end,
            pass_index=pass_index,
            satellite=np.where(is_named[satellite], satellite, UNNAMED),
            spans_s=points.rays.tai_s[rows[[first, end - 1]]],
        )
        cameras.append(camera)
    return cameras
