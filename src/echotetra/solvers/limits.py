"""The few tolerances and physical limits from which the solvers' thresholds follow.

The rates at which their statistical tests may err are in `support.statistics`. A number that only
one module needs, such as the size of a sample, stays there with its reason.
"""

import numpy as np

# What may be neglected. An error with this share of the variance adds 5 % to the whole error.
NEGLIGIBLE_VARIANCE_SHARE = 0.1
NEGLIGIBLE_ERROR_SHARE = NEGLIGIBLE_VARIANCE_SHARE**0.5

# When an iteration ends. A step of x standard errors takes x² off χ².
SETTLED_CHI_SQUARE = 1.0  # within the errors, so that the last step can be a linear one
ROUGH_CHI_SQUARE = NEGLIGIBLE_VARIANCE_SHARE  # enough for a start, or for the size of an error
# An iteration that only halves its error still gains nine digits in so many steps.
MOST_STEPS = 30

# How far linear equations reach. They miss the square of a relative change.
LINEAR_SHARE = 0.05  # of a range or a baseline: an error ellipsoid holds up to this size
LINEAR_MISS_RAD = np.radians(0.1)  # the square of this residual is most of an arcsecond
LONGEST_STEP_SHARE = 0.5  # of the range, or a step could carry a satellite behind a station
# A parallax of so many errors gives a range to that linear share.
TELLING_PARALLAX_SIGMAS = 1 / LINEAR_SHARE

# What cameras and satellites can do.
LARGEST_ERROR_RAD = np.radians(1)  # a direction that is further off is a mistake
LOWEST_FLIGHT_M = 90e3  # below this height the air stops any satellite within a revolution
LARGEST_CLOCK_S = 50.0  # a clock that is further off is a mistake, such as a time zone
TYPICAL_RANGE_M = 1.5e6  # of a low satellite, halfway up the sky
TYPICAL_PASS_S = 600.0  # for which it stays in view
