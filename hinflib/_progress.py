"""The progress bar of a long computation."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from tqdm import tqdm

_BAR: ContextVar[tqdm | None] = ContextVar("bar", default=None)


def progress(task: str, total: int | None, unit: str) -> tqdm:
    """Return a bar that appears after five seconds, in a terminal or a live notebook only."""
    watched = (sys.stderr and sys.stderr.isatty()) or "JPY_SESSION_NAME" in os.environ
    return tqdm(total=total, desc=task, unit=unit, delay=5, leave=False, disable=not watched)


@contextmanager
def reporting(task: str) -> Iterator[None]:
    """Show the ``stage`` and the ``tick``s of some work whose length is not known beforehand."""
    with progress(task, None, " batches") as bar:
        token = _BAR.set(bar)
        try:
            yield
        finally:
            _BAR.reset(token)


def stage(name: str) -> None:
    """Say what is being done now, if anyone is ``reporting``."""
    if (bar := _BAR.get()) is not None:
        bar.set_postfix_str(name, refresh=False)


def tick() -> None:
    """Count one batch of work, if anyone is ``reporting``."""
    if (bar := _BAR.get()) is not None:
        bar.update()
