"""The error by which a check refuses an answer."""


class CheckFailed(AssertionError):
    """An answer is missing or wrong. A notebook shows the message without a traceback."""

    def _render_traceback_(self) -> list[str]:
        return str(self).splitlines()
