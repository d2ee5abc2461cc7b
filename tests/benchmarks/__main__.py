"""Time the package beside its peers, on the same data, and check that they agree.

Run ``python -m tests.benchmarks`` from the checkout, or name some: ``... rays network``.
"""

import compileall
import os
import platform
import sys
import warnings

import astropy
import numpy as np
from astropy.utils import iers

import echotetra

from tests.benchmarks import (
    catalogues,
    commands,
    drawn,
    errors,
    expectations,
    frames,
    linking,
    mistakes,
    network,
    orbital,
    prediction,
    reduction,
)

BENCHMARKS = {
    "rays": reduction.rays,
    "tetrahedra": reduction.tetrahedra,
    "network": network.against_gtsam,
    "stations": network.many_stations,
    "pairs": network.sixty_stations_by_pairs,
    "csv": commands.adjust_a_million,
    "plan": commands.plan_a_week,
    "orekit": orbital.against_orekit,
    "arcs": orbital.long_arcs,
    "fit": orbital.fit_a_million,
    "predict": prediction.days_ahead,
    "links": linking.links,
    "frame": frames.sixteen_megapixels,
    "identify": catalogues.a_hundred_tracks,
    "naming": catalogues.fixed_cameras_named,
    "trains": catalogues.trains_and_aircraft,
    "crowd": catalogues.fixed_cameras_fitted,
    "residuals": catalogues.many_telescopes,
    "streaks": frames.rendered_streaks,
    "crowded": frames.crowded_skies,
    "skies": frames.real_skies,
    "telescopes": frames.two_telescopes,
    "lens": drawn.two_tripods,
    "stacks": drawn.two_video_cameras,
    "solver": drawn.against_solve_field,
    "nights": drawn.what_frames_give,
    "errors": errors.coverage,
    "cameras": errors.camera_errors,
    "lenses": errors.lenses_shutters_and_clocks,
    "rough": errors.rough_networks,
    "real": errors.real_sets,
    "mistakes": mistakes.one_at_a_time,
    "expect": expectations.what_to_expect,
    "promises": expectations.planned_tetrahedra,
}


def main(names):
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"no benchmark {', '.join(unknown)}; there are {', '.join(BENCHMARKS)}")
    iers.conf.auto_download = False
    warnings.simplefilter("ignore", echotetra.EchotetraWarning)
    # As pip does for an ordinary install, and has done for the peers.
    compileall.compile_dir(echotetra.__path__[0], quiet=1)
    print(
        f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, "
        f"NumPy {np.__version__}, astropy {astropy.__version__}"
    )
    missed = 0
    for name in names or BENCHMARKS:
        for met, text in BENCHMARKS[name]():
            print(f"{name:<11}{'met' if met else 'MISSED':<7}{text}", flush=True)
            missed += not met
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
