"""The docstrings' examples assume ``import numpy as np`` and ``import hinflib as hl``."""

import numpy as np
import pytest

import hinflib as hl


@pytest.fixture(autouse=True)
def _usual_imports(doctest_namespace):
    doctest_namespace.update(np=np, hl=hl)


def pytest_collectstart(collector):
    """A slider's still is a picture in HTML, and nbval compares no pictures."""
    if hasattr(collector, "skip_compare"):
        collector.skip_compare += ("text/html",)
