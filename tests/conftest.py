import json
from dataclasses import dataclass

import matplotlib
import numpy as np
import pytest
from astropy.utils import iers

from echotetra.cli import main
from echotetra.solvers.estimation.stated import StatedErrors

matplotlib.use("agg")


@pytest.fixture(autouse=True, scope="session")
def _references_stay_offline():
    """The tests' own use of astropy must not depend on how old its tables are."""
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        yield


@dataclass
class Run:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs the command in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        return Run(status, *capsys.readouterr())

    return run


@pytest.fixture
def textbook(monkeypatch):
    """The solvers allow for no error that is not stated, so that plain least squares is left."""
    variances = StatedErrors.variances
    monkeypatch.setattr(StatedErrors, "variances", lambda *given: np.nan_to_num(variances(*given)))
