"""All that a log says of itself: its faults, and the linear model that fits it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._progress import stage
from ..errors import ExcitationError
from ..trajectories import Trajectories
from .findings import Findings
from .frames import about_the_mean, about_zero, excitation
from .intervals import Intervals
from .model import ModelFit, fit_model
from .outliers import Screened, screen
from .record import Record
from .regression import require_rank
from .sensors import Sensors, choose_intervals, sensor_noise


@dataclass(frozen=True)
class Survey:
    """What each stage found.

    ``is_ideal`` says that the log is as the paper assumes, once its outliers are out.
    ``assumes_zero`` says that it cannot show an offset, so that zero was taken as a point of rest.
    """

    screened: Screened
    sensors: Sensors
    model: ModelFit
    condition: float
    is_ideal: bool
    assumes_zero: bool

    def findings(self, p: int) -> Findings:
        """Return what there is to report. Of p disturbances, the unlogged ones rest at 0."""
        model, unlogged = self.model, np.zeros(p - self.model.intervals.record.p)
        return Findings(
            sensor_noise=np.sqrt(self.sensors.variance) * model.intervals.is_averaged,
            additive_noise=model.additive_noise,
            operating_point=np.append(model.operating_point(), unlogged),
            bad_rows=self.screened.outliers,
        )


def survey_of(runs: Sequence[Trajectories], quadratic: bool) -> Survey:
    """Screen a log, measure its sensors' noise, and fit a model to it.

    With ``quadratic``, the signals' products must have rank, as the off-policy equations need.
    """
    stage("screening the log")
    record, screened = screen(Record.of(runs))
    record, condition = _framed(record, quadratic)
    sensors = sensor_noise(record, screened.resolution[: record.n])
    intervals = choose_intervals(record, sensors, screened.dwell[: record.n])
    if not intervals.is_averaged and screened.patched.size:
        h = record.h.copy()
        h[screened.patched] = 0  # with exact sensors, a cut costs only the steps that it touches
        intervals = Intervals(record := replace(record, h=h))
    stage("fitting a model")
    model = fit_model(intervals)
    is_ideal, assumes_zero = model.is_ideal(), not record.frame.has_constant
    if (
        is_ideal and not assumes_zero
    ):  # with no constant to fit, small states count as much as large
        record = about_zero(record)
        model, condition = (
            fit_model(Intervals(record), noisy_inputs=[]),
            excitation(record, quadratic),
        )
    return Survey(screened, sensors, model, condition, is_ideal, assumes_zero)


def _framed(record: Record, quadratic: bool) -> tuple[Record, float]:
    """Return the record about its mean if it has rank there, and its condition number."""
    try:
        centred = about_the_mean(record)
        return centred, excitation(centred, quadratic)
    except ExcitationError:
        # An input that never changes still shows its effect, if zero is a point of rest.
        record = about_zero(record)
    condition, x = excitation(record, quadratic), record.readings[: record.n, record.sample.index]
    require_rank((x - x[:, :1]).T, "the matrix of changes of x", "sample steps")
    return record, condition
