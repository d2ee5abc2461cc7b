"""Orekit's batch least squares on one pass: an orbit, and the second station's position."""

import tempfile
from functools import cache
from pathlib import Path

import astropy.units as u
import astropy_iers_data
import erfa
import numpy as np
from astropy.time import Time

from echotetra.earth.gravity import FIELD_GM, FIELD_RADIUS, coefficients

DEGREE = 40
SIGMA_RAD = np.radians(1 / 3600)


def _write_data(folder):
    """Orekit ships no data, so it gets the tables that this package has."""
    (folder / "finals2000A.all").write_bytes(Path(astropy_iers_data.IERS_A_FILE).read_bytes())
    months = {1: "JAN", 7: "JUL"}
    (folder / "tai-utc.dat").write_text(
        "".join(
            f" {year} {months[month]}  1 =JD {sum(erfa.cal2jd(year, month, 1)):.1f}  "
            f"TAI-UTC= {offset:11.7f} S + (MJD - 41317.) X 0.0      S\n"
            for year, month, offset in erfa.leap_seconds.get()
            if year >= 1972
        )
    )
    cosine, sine = coefficients()
    head = {"product_type": "gravity_field", "earth_gravity_constant": FIELD_GM}
    head |= {"radius": FIELD_RADIUS, "max_degree": DEGREE, "errors": "no", "end_of_head": "="}
    lines = [f"{key} {value}" for key, value in head.items()]
    lines += [
        f"gfc {n} {m} {cosine[n, m] if n else 1:.15e} {sine[n, m]:.15e}"
        for n, m in zip(*np.tril_indices(DEGREE + 1), strict=True)
    ]
    (folder / "egm2008.gfc").write_text("\n".join(lines))


@cache
def _java():
    import jpype
    import orekit_jpype

    orekit_jpype.initVM()
    org, folder = jpype.JPackage("org"), tempfile.TemporaryDirectory()
    _write_data(Path(folder.name))
    crawler = org.orekit.data.DirectoryCrawler(jpype.JClass("java.io.File")(folder.name))
    org.orekit.data.DataContext.getDefault().getDataProvidersManager().addProvider(crawler)
    return org.orekit, org.hipparchus, folder


def _geocentric_angles(seen):
    """Orekit follows the light in the Earth's frame, where annual aberration is in."""
    velocity = erfa.epv00(seen.time.tt.jd1, seen.time.tt.jd2)[1]["v"] / erfa.DC
    stars = seen.direction.cartesian.xyz.value.T
    return np.transpose(
        erfa.c2s(erfa.ab(stars, velocity, 1.0, np.sqrt(1 - np.sum(velocity**2, 1))))
    )


def estimator_for(seen, stations, tle):
    """A function that solves the pass, and gives the second station's position and covariance."""
    kit, maths, _ = _java()
    frames, utc = kit.frames.FramesFactory, kit.time.TimeScalesFactory.getUTC()
    gcrf, itrf = frames.getGCRF(), frames.getITRF(kit.utils.IERSConventions.IERS_2010, True)
    earth = kit.bodies.OneAxisEllipsoid(6378137.0, 1 / 298.257223563, itrf)
    sites = {}
    for name, place in stations.items():
        point = kit.bodies.GeodeticPoint(place.lat.rad, place.lon.rad, place.height.to_value(u.m))
        sites[name] = kit.estimation.measurements.GroundStation(
            kit.frames.TopocentricFrame(earth, point, name)
        )
    far = list(sites.values())[1]
    offsets = far.getEastOffsetDriver(), far.getNorthOffsetDriver(), far.getZenithOffsetDriver()
    for driver in offsets:
        driver.setSelected(True)

    dates = [kit.time.AbsoluteDate(text, utc) for text in Time(seen.time, precision=9).utc.isot]
    sgp4 = kit.propagation.analytical.tle
    start = sgp4.TLEPropagator.selectExtrapolator(sgp4.TLE(*tle)).getPVCoordinates(dates[0], gcrf)
    numerical = kit.propagation.conversion
    builder = numerical.NumericalPropagatorBuilder(
        kit.orbits.CartesianOrbit(start, gcrf, FIELD_GM),
        numerical.DormandPrince853IntegratorBuilder(1e-3, 300.0, 1e-3),
        kit.orbits.PositionAngleType.TRUE,
        1.0,
    )
    field = kit.forces.gravity.potential.GravityFieldFactory.getNormalizedProvider(DEGREE, DEGREE)
    builder.addForceModel(kit.forces.gravity.HolmesFeatherstoneAttractionModel(itrf, field))
    optimiser = maths.optim.nonlinear.vector.leastsquares.GaussNewtonOptimizer()
    estimator = kit.estimation.leastsquares.BatchLSEstimator(optimiser, builder)
    estimator.setParametersConvergenceThreshold(1e-2)
    estimator.setMaxIterations(20)
    estimator.setMaxEvaluations(30)
    satellite = kit.estimation.measurements.ObservableSatellite(0)
    for name, date, angles in zip(seen.station, dates, _geocentric_angles(seen), strict=True):
        sigma = [SIGMA_RAD / np.cos(angles[1]), SIGMA_RAD]
        estimator.addMeasurement(
            kit.estimation.measurements.AngularRaDec(
                sites[name], gcrf, date, angles.tolist(), sigma, [1.0, 1.0], satellite
            )
        )

    def solve():
        estimator.estimate()
        base = far.getBaseFrame()
        axes = np.array(
            [list(k.toArray()) for k in (base.getEast(), base.getNorth(), base.getZenith())]
        )
        names = [
            str(k.getName()) for k in estimator.getMeasurementsParametersDrivers(True).getDrivers()
        ]
        order = [6 + names.index(str(driver.getName())) for driver in offsets]
        covariance = np.array(estimator.getPhysicalCovariances(1e-14).getData())[
            np.ix_(order, order)
        ]
        given_m = np.array(earth.transform(base.getPoint()).toArray())
        return given_m + [k.getValue() for k in offsets] @ axes, axes.T @ covariance @ axes

    return solve
