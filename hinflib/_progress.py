"""The progress bar of a long computation."""

import os
import sys

from tqdm import tqdm


def progress(task: str, total: int | None, unit: str) -> tqdm:
    """Return a bar that appears after five seconds, in a terminal or a live notebook only."""
    watched = (sys.stderr and sys.stderr.isatty()) or "JPY_SESSION_NAME" in os.environ
    return tqdm(total=total, desc=task, unit=unit, delay=5, leave=False, disable=not watched)
