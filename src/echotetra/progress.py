"""A progress bar for long work, shown on a terminal only."""

import sys
from collections.abc import Iterable
from typing import TypeVar

T = TypeVar("T")

DELAY_S = 1.0


def progress(steps: Iterable[T], label: str, total: int | None = None) -> Iterable[T]:
    """Iterate, with a bar on standard error once the steps have taken a while."""
    if sys.stderr is None or not sys.stderr.isatty():
        return steps
    from tqdm import tqdm

    return tqdm(steps, desc=label, total=total, delay=DELAY_S, leave=False, unit="step")
