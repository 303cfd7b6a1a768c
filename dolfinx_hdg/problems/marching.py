"""From one time to a later one, in steps that are given or chosen."""

import math
from collections.abc import Callable, Iterable
from numbers import Real

from mpi4py import MPI

import numpy as np
from tqdm.auto import tqdm

from dolfinx_hdg._messages import log
from dolfinx_hdg.problems.step_control import ErrorControl, next_step, positive
from dolfinx_hdg.problems.stepper import Step, Stepper


class Marcher:
    """The loops behind `step` and `run`.

    Args:
        comm: The mesh's communicator.
        stepper: Takes the steps.
        before: Called before each step, to check the data.
        after: Called with each step once it is accepted.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        stepper: Stepper,
        before: Callable[[], None],
        after: Callable[[Step], None],
    ) -> None:
        self._comm, self._stepper, self._before, self._after = comm, stepper, before, after

    def step(self, dt: float) -> None:
        """Advance by dt."""
        end = self._time + positive("dt", dt)
        self._prepare()
        self._accept(self._attempt(end, float(dt)))

    def run(
        self,
        end: float,
        longest: float,
        control: ErrorControl | None,
        times: Iterable[float] | None,
        output: Callable[[], object],
        progress: bool,
    ) -> None:
        """Advance to `end`, and call `output` at each of `times`, or else after every step."""
        wanted, start = self._output_times(end, times), self._time
        size = min(longest, (end - start) / 20) if control else longest
        hidden = None if progress and self._comm.rank == 0 else True
        layout = "{percentage:3.0f}%|{bar}| {desc} [{elapsed}<{remaining}]"
        with tqdm(total=end - start, disable=hidden, bar_format=layout) as bar:
            for stop in sorted({*wanted, float(end)}):
                while self._time < stop:
                    size = min(longest, self._advance(stop, size, control))
                    bar.set_description_str(f"t = {self._time:.4g}", refresh=False)
                    bar.update(min(self._time - start, bar.total) - bar.n)
                    if times is None:
                        output()
                if stop in wanted:
                    output()

    @property
    def _time(self) -> float:
        return self._stepper.state.time

    def _advance(self, stop: float, size: float, control: ErrorControl | None) -> float:
        """Take one step towards `stop`, and return the size to try next."""
        self._prepare()
        while True:
            end, dt = next_step(self._time, stop, size)
            step = self._attempt(end, dt)
            before = self._stepper.state
            accepted, proposed = control.judge(before, step, dt) if control else (True, size)
            if accepted:
                self._accept(step)
                return max(size, proposed)
            log.info("Rejected a step of %.3g from t = %.6g: too large an error.", dt, self._time)
            size = proposed

    def _prepare(self) -> None:
        self._before()
        self._stepper.take_edits()

    def _attempt(self, end: float, dt: float) -> Step:
        if not dt > 100 * np.spacing(abs(end)):
            raise ValueError(
                f"A step of {dt:.3g} is lost in the round-off of the time {self._time:.6g}. Take "
                "a longer one; in `run`, loosen `tolerance` or put jumps of the data in `times`."
            )
        return self._stepper.attempt(end, dt)

    def _accept(self, step: Step) -> None:
        log.debug("Stepped from t = %.6g to %.6g.", self._time, step.state.time)
        self._stepper.accept(step.state)
        self._after(step)

    def _output_times(self, end: float, times: Iterable[float] | None) -> set[float]:
        now = self._time
        if not (isinstance(end, Real) and now <= end < math.inf):
            raise ValueError(f"`end` must be a time from {now:g} on, not {end!r}.")
        wanted = np.fromiter([] if times is None else times, dtype=float)
        slack = 1e-12 * max(abs(end), abs(now))
        if not ((now - slack <= wanted) & (wanted <= end + slack)).all():
            raise ValueError(f"`times` must lie between the present time {now:g} and `end`.")
        for limit in (now, end):
            wanted[np.abs(wanted - limit) <= slack] = limit
        return set(wanted.tolist())
