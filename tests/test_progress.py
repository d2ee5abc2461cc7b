import io
import sys

import pytest

from echotetra import progress


@pytest.mark.parametrize("terminal", [True, False])
def test_the_bar_shows_on_a_terminal_only(terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "DELAY_S", 0)
    assert list(progress.progress(range(3), "Searching")) == [0, 1, 2]
    assert ("Searching" in stream.getvalue()) == terminal
