"""A progress bar for long work, shown on a terminal only."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from time import monotonic
from typing import TypeVar

T = TypeVar("T")

DELAY_S = 1.0

_job_began_s: ContextVar[float] = ContextVar("job_began_s")


@contextmanager
def one_job() -> Iterator[None]:
    """Count the delay from here, so that many short stages still show their bars."""
    token = _job_began_s.set(monotonic())
    try:
        yield
    finally:
        _job_began_s.reset(token)


def progress(steps: Iterable[T], label: str, total: int | None = None) -> Iterable[T]:
    """Iterate, with a bar on standard error once the work has taken a while."""
    if sys.stderr is None or not sys.stderr.isatty():
        return steps
    from tqdm import tqdm

    now_s = monotonic()
    delay_s = max(DELAY_S - (now_s - _job_began_s.get(now_s)), 0)
    return tqdm(steps, desc=label, total=total, delay=delay_s, leave=False, unit="step")
