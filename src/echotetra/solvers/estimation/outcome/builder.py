"""From a finished solution, of either model, to the result that users hold."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeVar

import astropy.units as u
import numpy as np

from echotetra.reduction.assumptions import assumptions
from echotetra.reduction.orientation_error import from_held_m, with_orientation_error
from echotetra.solvers.estimation.estimate import M
from echotetra.solvers.estimation.outcome import caveats
from echotetra.solvers.estimation.outcome.findings import CameraFindings, announce
from echotetra.solvers.estimation.outcome.result import Adjustment
from echotetra.solvers.estimation.outcome.status import DirectionStatus
from echotetra.solvers.estimation.stations import StationEstimates
from echotetra.support.arrays import Bools

Result = TypeVar("Result", bound=Adjustment)
CHECK_EACH_CAMERA = "check each camera with echotetra residuals"


def built(
    kind: type[Result],
    findings: CameraFindings[M],
    status: DirectionStatus,
    is_held: Bools,
    assumed: Mapping[str, str],
    tables: Mapping[str, Callable[[], Any]],
    **fields: Any,
) -> Result:
    """``assumed``, ``tables`` and ``fields`` are what only the model knows."""
    campaign, refined, kept = findings.campaign, findings.refined, findings.kept
    station_m, covariance_m2 = refined.estimate.station_m[:, kept], refined.estimate.covariance_m2
    covariance_m2 = covariance_m2[kept][:, :, kept]
    if findings.floor_m2 is not None:
        covariance_m2 = covariance_m2 + findings.floor_m2
    covariance_m2 = with_orientation_error(campaign, from_held_m(station_m, is_held), covariance_m2)
    assumed = assumptions(campaign) | announce([findings], CHECK_EACH_CAMERA) | dict(assumed)
    caveats.warn_of_lost_data(status.counts())
    campaign.left_out.warn()

    clock = clock_sigma = None
    if findings.clocks.are_reported:
        clock, clock_sigma = findings.clocks.of_cameras()[0] * u.s
    return kind(
        names=tuple(findings.names),
        fixed=tuple(np.array(findings.names)[is_held].tolist()),
        clock=clock,
        clock_sigma=clock_sigma,
        sigma0=refined.sigma0,
        degrees_of_freedom=refined.unit_weight[1],
        p_value=refined.p_value,
        counts=status.counts(),
        assumptions=assumed,
        inner=StationEstimates(station_m, covariance_m2, findings),
        track_sigma=findings.track_sigma,
        _on_demand={
            "camera_errors": findings.table,
            "limited_by": findings.limited_by,
            "left_out": campaign.left_out.to_table,
            "rejected": status.rejected,
            "residuals": partial(status.residuals, refined.estimate),
            **tables,
        },
        **fields,
    )
