"""What a result rests on, in words: frames, time scales, the reduction and stated errors."""

import numpy as np

from echotetra.earth.constants import DAY_S
from echotetra.frames import means, with_default_weather
from echotetra.reduction.campaign import DEFAULT_SIGMA_ARCSEC, Campaign
from echotetra.reduction.orientation_error import describe_prediction
from echotetra.support.arrays import Floats
from echotetra.support.checks import ARCSEC

_MOST_AGES = 3


def assumptions(campaign: Campaign) -> dict[str, str]:
    """What a result rests on, in words."""
    settings, points, sources = (
        campaign.settings,
        campaign.points,
        campaign.observations.inner.sources,
    )
    reduction = "rigorous" if settings.rigorous else "classical"
    if settings.rigorous:
        reduction += ", with refraction" if settings.refraction else ", without refraction"
    if settings.sphere_radius_m:
        reduction += f", phase of a sphere of radius {settings.sphere_radius_m:g} m"
    errors = []
    if points.sigma_stated.any():
        errors.append(
            f"{value_span(points.sigma_rad[points.sigma_stated] / ARCSEC)} arcsec as stated"
        )
    if not points.sigma_stated.all():
        errors.append(f"{DEFAULT_SIGMA_ARCSEC:g} arcsec by default, or the scatter if larger")
    if points.time_sigma_s.any():
        errors.append(f"random timing {value_span(points.time_sigma_s * 1e3)} ms")
    if points.clock_sigma_s.any():
        errors.append(f"each track's clock {value_span(points.clock_sigma_s * 1e3)} ms")
    stated = {
        "frame": ", ".join(dict.fromkeys(source.frame for source in sources)),
        "timescale": ", ".join(dict.fromkeys(source.timescale for source in sources)),
        "reduction": reduction,
        "direction_error": "; ".join(errors),
        **campaign.input_notes,
        **describe_prediction(campaign),
    }
    if len({source.timescale for source in sources}) > 1:
        stated["timescale"] += f" (results are in {campaign.observations.time.scale})"
    if derived := [name for name in campaign.unlisted if name in campaign.stations]:
        stated["derived"] = f"{', '.join(derived)} (not among the given stations)"
    if ages := _ages_of_elements(campaign):
        stated["age_of_elements"] = ages
    given = campaign.observations.inner.rows.directions
    observed = means(given.frame, "observed")
    if np.any(observed & ~(given.weather[0] > 0)):
        stated["frame"] += " (with no pressure given, taken as free of refraction)"
    if settings.refraction and (refracted := observed & (given.weather[0] > 0)).any():
        spans = map(value_span, with_default_weather(given.weather[:, refracted]))
        stated["weather"] = "{} hPa, {} deg C, humidity {}, wavelength {} micron".format(*spans)
    return stated


def _ages_of_elements(campaign: Campaign) -> str:
    """For the oldest satellites, the days from their element sets' epochs to their passes."""
    anchor_s, said = campaign.passes.anchor_s, []
    for orbit, rows in campaign.by_orbit(np.arange(len(anchor_s))):
        if np.isfinite(days := np.abs(orbit.inner.age_s(anchor_s[rows])) / DAY_S).all():
            said.append((days.max(), f"{orbit.inner.label} {value_span(days.round(1))} d"))
    oldest = [text for _, text in sorted(said, reverse=True)[:_MOST_AGES]]
    if len(said) > _MOST_AGES:
        oldest.append(f"and {len(said) - _MOST_AGES} younger")
    return ", ".join(oldest)


def value_span(values: Floats, digits: int = 3) -> str:
    low, high = (
        np.format_float_positional(v, digits, fractional=False, trim="-")
        for v in (values.min(), values.max())
    )
    return low if low == high else f"{low} to {high}"
