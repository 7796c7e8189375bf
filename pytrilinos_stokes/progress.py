"""Timing the stages of a run, and telling the user about them through `logging`."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager

# DEBUG says what is going on now, INFO what was chosen or found, WARNING what to distrust.
log = logging.getLogger("pytrilinos_stokes")

STAGES = {
    "cloud": "Placing points",
    "neighbors": "Finding neighbours",
    "stencils": "Making stencils",
    "assembly": "Assembling",
    "setup": "Setting up the preconditioner",
    "solve": "Solving",
    "results": "Computing results",
}


class Clock:
    """Seconds by stage. Time in a nested stage counts toward that stage alone."""

    def __init__(self) -> None:
        self._start = time.perf_counter()
        self._seconds = dict.fromkeys(STAGES, 0.0)
        self._open: list[str] = []

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        if not self._open:
            log.debug(STAGES[name])
        self._open.append(name)
        start = time.perf_counter()
        try:
            yield
        finally:
            spent = time.perf_counter() - start
            self._seconds[self._open.pop()] += spent
            if self._open:
                self._seconds[self._open[-1]] -= spent

    def seconds(self) -> dict[str, float]:
        return {**self._seconds, "total": time.perf_counter() - self._start}
