"""Running a piece of work in a new process, so that it has a peak of memory of its own."""

import re
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path


def apart(work, *arguments):
    """What the work returns, and its process's peak gigabytes."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_with_peak, work, *arguments).result()


def _with_peak(work, *arguments):
    result = work(*arguments)
    if sys.platform == "linux":  # where getrusage would give the parent's peak, if that is higher
        return result, int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1e6
    return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9
