"""What made a result. To repeat it digit for digit takes the same versions of both."""

import astropy_iers_data

from echotetra import __version__

VERSIONS = {"echotetra": __version__, "astropy-iers-data": astropy_iers_data.__version__}
# For a table's metadata, and for a comment.
VERSION_KEYS = {f"{name.replace('-', '_')}_version": number for name, number in VERSIONS.items()}
MADE_BY = "Written by " + " with ".join(f"{name} {number}" for name, number in VERSIONS.items())
