"""Pass the progress of one call on to `plan.history`, the status line, the log and the user's callback."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass

from multiad_opt._base import clock
from multiad_opt._base.parallel import StatusLine
from multiad_opt._base.table import Row
from multiad_opt._base.text import number_text
from multiad_opt._base.types import Label, Positions
from multiad_opt._model.formulation import Formulation
from multiad_opt._results.bound import Bound
from multiad_opt._results.history import History
from multiad_opt.backend._state import Listener

_CLOSEST_ROWS = 1.05
"""As a ratio of their seconds. A row between two that are this close is dropped, so a long run has a short table."""
_SECONDS_BETWEEN_CALLS = 0.5
"""While nothing improves, the callback is still asked this often."""
_FIGURES = ("sample_size", "objective", "bound")

_log = logging.getLogger("multiad_opt")


@dataclass(frozen=True)
class Progress:
    """What the callback of `solve` gets. The figures are the best so far on the present sample, or None."""

    seconds: float
    stage: str
    sample_size: int | str | None
    objective: float | None
    bound: float | None
    seeds: dict[str, list[Label]] | None


Callback = Callable[[Progress], object]


class Recorder(Listener):
    """It keeps only plans and bounds for the rows as stated, so on one sample neither ever gets worse."""

    def __init__(
        self, formulation: Formulation, callback: Callback | None = None, started: float | None = None
    ) -> None:
        self._started = clock.now() if started is None else started
        self._formulation = formulation
        self._callback = callback
        self._called_at = 0.0
        self._is_asked_to_stop = False
        self._has_had_a_plan = False
        self._rows: list[Row] = []
        self._stage = "Sampling"
        self._line: StatusLine | None = None
        self._size: int | str | None = None
        self._seeds: Positions | None = None
        self._objective: float | None = None
        self._bound: float | None = None
        self.has_margins = False
        """Whether the figures that come in now are for other rows than the user's."""

    def begin_sample(self, size: int | str) -> None:
        if size != self._size:
            self._size = size
            self._seeds = None
            self._objective = None
            self._bound = None

    def begin_stage(self, name: str) -> None:
        """For use within `one_status_line`."""
        self._stage = name
        self._line = StatusLine(name)
        self._tell()

    def note(self, seeds: Positions | None, objective: float | None, bound: float | None) -> None:
        if self.has_margins:
            return
        self._has_had_a_plan |= seeds is not None
        sign = self._formulation.sign
        if objective is not None and (self._objective is None or sign * objective > sign * self._objective):
            self._objective = objective
            self._seeds = seeds
        if bound is not None and math.isfinite(bound) and (self._bound is None or sign * bound < sign * self._bound):
            self._bound = bound
        row = self._row()
        if not self._rows or any(row[key] != self._rows[-1][key] for key in _FIGURES):
            self._append(row)
            self._tell()

    def show(self, objective: float, bound: float) -> None:
        self._show(objective, bound)
        if self._seconds >= self._called_at + _SECONDS_BETWEEN_CALLS:
            self._ask_the_user()

    def note_fresh(self, objective: float) -> None:
        self._rows.append(self._row() | {"fresh_objective": objective})
        _log.info("%.2f s  Objective on fresh samples: %s", self._seconds, number_text(objective))

    def history(self) -> History:
        """With a last row for the present moment."""
        has_just_scored = self._rows and self._rows[-1]["fresh_objective"] is not None
        if has_just_scored:
            return History(self._rows)
        return History([*self._rows, self._row()])

    @property
    def _seconds(self) -> float:
        return clock.now() - self._started

    def _row(self) -> Row:
        return {
            "seconds": self._seconds,
            "sample_size": self._size,
            "objective": self._objective,
            "bound": self._bound,
            "fresh_objective": None,
        }

    def _append(self, row: Row) -> None:
        if len(self._rows) > 1:
            before, last = self._rows[-2:]
            is_close = row["seconds"] <= _CLOSEST_ROWS * before["seconds"]
            is_same_sample = before["sample_size"] == row["sample_size"]
            if is_close and is_same_sample and last["fresh_objective"] is None:
                self._rows.pop()
        self._rows.append(row)

    def _tell(self) -> None:
        self._show(self._objective, self._bound)
        figures = {"sample size": self._size, "objective": self._objective, "bound": self._bound}
        texts = [f", {name} {_text(value)}" for name, value in figures.items() if value is not None]
        _log.info("%.2f s  %s%s", self._seconds, self._stage, "".join(texts))
        self._ask_the_user()

    def _show(self, objective: float | None, bound: float | None) -> None:
        if self._line is None:
            return
        gap = None
        if objective is not None and bound is not None:
            gap = Bound(bound, None, "", "").gap_to(objective)
        self._line.show(size=self._size if isinstance(self._size, int) else None, plan=objective, bound=bound, gap=gap)

    def _ask_the_user(self) -> None:
        """A wish to stop waits for the first plan, and is then a Ctrl-C."""
        if self._callback is None:
            return
        if not self._is_asked_to_stop:
            self._called_at = self._seconds
            seeds = None if self._seeds is None else self._formulation.market.labels(self._seeds)
            progress = Progress(self._called_at, self._stage, self._size, self._objective, self._bound, seeds)
            self._is_asked_to_stop = bool(self._callback(progress))
        if self._is_asked_to_stop and self._has_had_a_plan:
            self._callback = None
            raise KeyboardInterrupt


def _text(value: float | str) -> str:
    if isinstance(value, float):
        return number_text(value)
    return value if isinstance(value, str) else f"{value:,}"
