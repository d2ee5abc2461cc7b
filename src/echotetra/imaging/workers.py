"""Measuring frames in several processes, as many as the cores and the memory allow."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from pathlib import Path

from echotetra.imaging.files import sources
from echotetra.imaging.one_frame import FrameResult, Job
from echotetra.support.wording import ON_COMMAND_LINE

# A process takes a second or two to start, which a small job does not repay.
_WORTH_PROCESSES_BYTES = 50e6
_WORTH_PROCESSES_FRAMES = 100
_MOST_PROCESSES = 8
# The peak memory of a process: the libraries, and the working copies of a frame.
PROCESS_BYTES, PIXEL_BYTES = 200e6, 26
_USUAL_MEMORY_BYTES = 8e9
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")

_DIED = (
    "the process that measured it died, most likely for want of memory: try it with --processes 1"
)


def process_count(jobs: Sequence[Job], wanted: int | None) -> int:
    """``wanted`` is the user's choice, if there is one."""
    # Frames that are in memory already would have to be copied to each process.
    if not all(sources.is_path(job.source) for job in jobs):
        return 1
    if wanted is not None:
        return min(wanted, len(jobs))
    paths = [Path(job.source).expanduser() for job in jobs]
    sizes = {path: path.stat().st_size for path in paths if path.is_file()}
    if sum(sizes.values()) <= _WORTH_PROCESSES_BYTES and len(sizes) <= _WORTH_PROCESSES_FRAMES:
        return 1
    each_bytes = PROCESS_BYTES + PIXEL_BYTES * sources.pixel_count(
        max(sizes, key=sizes.__getitem__)
    )
    room = int(free_memory_bytes() // each_bytes)
    return max(min(core_count(), room, _MOST_PROCESSES, len(jobs)), 1)


def core_count() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def free_memory_bytes() -> float:
    """What Linux calls available, or elsewhere half of the memory; within a container's limit."""
    if (meminfo := Path("/proc/meminfo")).is_file() and (
        available := re.search(r"MemAvailable: *(\d+) kB", meminfo.read_text())
    ):
        free_bytes = 1024.0 * int(available[1])
    elif "SC_PHYS_PAGES" in getattr(os, "sysconf_names", ()):
        free_bytes = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2
    else:
        free_bytes = _USUAL_MEMORY_BYTES / 2
    limits = [path.read_text().strip() for path in map(Path, _CONTAINER_LIMITS) if path.is_file()]
    return min([free_bytes, *(int(limit) for limit in limits if limit.isdigit())])


def run_jobs(
    work: Callable[[Job], FrameResult], jobs: Sequence[Job], processes: int
) -> Iterator[tuple[int, FrameResult]]:
    """Each job's place and result, as it is finished.

    Each process is a pool of its own, because a pool fails whole when one of its processes dies.
    """
    if processes == 1:
        yield from enumerate(map(work, jobs))
        return
    waiting = list(range(len(jobs)))[::-1]
    idle = [_new_process() for _ in range(processes)]
    running: dict[Future[FrameResult], tuple[int, Executor]] = {}
    try:
        while waiting or running:
            while waiting and idle:
                process = idle.pop()
                try:
                    running[process.submit(work, jobs[waiting[-1]])] = waiting[-1], process
                except BrokenExecutor:  # it died between two frames
                    idle.append(_new_process())
                else:
                    waiting.pop()
            for finished in wait(running, return_when=FIRST_COMPLETED).done:
                place, process = running.pop(finished)
                died = isinstance(finished.exception(), BrokenExecutor)
                idle.append(_new_process() if died else process)
                yield place, FrameResult(jobs[place].name, _DIED) if died else finished.result()
    finally:
        for process in (*idle, *(process for _, process in running.values())):
            process.shutdown(cancel_futures=True)


def _new_process() -> Executor:
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    return ProcessPoolExecutor(1, get_context("spawn"), _word_as, (ON_COMMAND_LINE.get(),))


def _word_as(on_command_line: bool) -> None:
    ON_COMMAND_LINE.set(on_command_line)
