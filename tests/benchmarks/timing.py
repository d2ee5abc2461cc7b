"""Clocks for functions and for whole commands."""

import subprocess
import sys
import time

# A child's peak memory counts what its parent held, so a small process starts the command.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def best_of(repeats, work, setup=tuple):
    """The shortest time of ``work(*setup())``, and its result. Set-up is not timed."""
    times = []
    for _ in range(repeats):
        arguments = setup()
        start = time.perf_counter()
        result = work(*arguments)
        times.append(time.perf_counter() - start)
    return min(times), result


def in_turns(rounds, *timers):
    """The best result of each timer. They take turns, so that a busy spell slows all alike."""
    results = [[timer() for timer in timers] for _ in range(rounds)]
    return [min(own, key=lambda result: result[0]) for own in zip(*results, strict=True)]


def run_python(repeats, *words):
    """The shortest time of a Python command, its peak memory in MB, and its output."""
    runs = []
    for _ in range(repeats):
        command = [sys.executable, "-c", _LAUNCHER, sys.executable, *map(str, words)]
        printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
        output, _, last = printed.rstrip().rpartition("\n")
        seconds, peak = map(float, last.split())
        runs.append((seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e6, output))
    return min(runs)
