import io
import sys

import pytest

from echotetra.support import progress


@pytest.mark.parametrize("terminal", [True, False])
def test_the_bar_shows_on_a_terminal_only(terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "DELAY_S", 0)
    assert list(progress.progress(range(3), "Searching")) == [0, 1, 2]
    assert ("Searching" in stream.getvalue()) == terminal


def test_the_stages_of_one_job_share_the_delay(monkeypatch):
    stream, clock_s = io.StringIO(), [0.0]
    stream.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "monotonic", lambda: clock_s[0])
    monkeypatch.setattr(progress, "DELAY_S", 1000)
    with progress.one_job():
        list(progress.progress(range(3), "Early"))
        clock_s[0] = 1001
        list(progress.progress(range(3), "Late"))
    list(progress.progress(range(3), "Afterwards"))
    shown = [label in stream.getvalue() for label in ("Early", "Late", "Afterwards")]
    assert shown == [False, True, False]
