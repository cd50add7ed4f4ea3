"""What Python programs call. Errors here name arguments, not flags, and warnings are issued.

Each function imports its machinery as it is called, so that none pays for another's start-up.
"""

import json
import os
import tempfile
import warnings
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

from dnode.calibration import likely_cause
from dnode.common.arrays import Floats
from dnode.common.compiler.cache import compiling_ahead
from dnode.common.findings import Finding, findings_of
from dnode.errors import InputError, Interrupted, StudyWarning, Wording, no_exit, python_call
from dnode.inputs.scenario.load import Source, load_scenario
from dnode.inputs.scenario.schema import Scenario
from dnode.runtime.launcher import launchers, signals
from dnode.runtime.store.results import open_results
from dnode.runtime.study.options import Options
from dnode.runtime.transport import script
from dnode.runtime.transport.base import Transport
from dnode.runtime.transport.local import LocalTransport
from dnode.runtime.transport.mpi import MpiTransport

if TYPE_CHECKING:
    import xarray
    from numpy.typing import ArrayLike

    from dnode.runtime.live.session import Session
    from dnode.runtime.live.state import State

__all__ = [
    "Tracker",
    "bound_along",
    "bound_map",
    "design_thresholds",
    "fisher_information",
    "fit",
    "load_scenario",
    "open_results",
    "place",
    "run",
]


def run(
    scenario: Source = "paper",
    out: str | os.PathLike[str] | None = None,
    *,
    reference: bool = False,
    transport: Literal["mpi", "local"] | None = None,
    force: bool = False,
    resume: bool = False,
    progress: bool = False,
) -> "xarray.Dataset | None":
    """Run a study and return its results, which are also saved if `out` names a folder.

    The transport is "mpi" in a script that mpirun started on several ranks, and else "local".
    With "mpi" every rank must call this; rank 0 gets the results and the others None. Raises
    InputError or RunError. Each of the summary's warnings is also a StudyWarning.
    """
    _check_transport(transport)
    options = Options(centralized=reference, force=force, resume=resume, progress=progress)
    launch = launchers.detect()
    Interrupted.resumable = out is not None
    with python_call(scenario, out) as wording, signals.interruptible(final=False):

        def study(on: Transport) -> "xarray.Dataset":
            with no_exit():
                loaded = load_scenario(scenario)
                wording.given.append(loaded)
                return _run(loaded, on, out, options)

        comm = script.join(launch) if _wants_mpi(transport, launch) else None
        if comm is None or (comm.Get_size() == 1 and not transport):
            with compiling_ahead():
                results: xarray.Dataset | None = study(LocalTransport())
        else:
            results = script.on_ranks(study, MpiTransport(comm, wording))
    # Only now, as a filter that makes warnings errors must not leave the other ranks waiting.
    if results is not None:
        _warn(wording, findings_of(json.loads(results.attrs["summary"])))
    return results


class Tracker:
    """Live nodes, which you feed one step at a time. Use it in a `with` block.

    In a script that mpirun started, each rank is one node: every rank opens the tracker and takes
    every step, and rank 0's scenario counts. Otherwise, or with transport="local", all nodes are in
    this process. Its random draws are those of this `run` of the scenario's study.

    Readings are as a recording has them: the units of [files] and the sensors' bias, scale and
    heading apply. After an InputError about an argument, the call has done nothing.
    """

    _session: "Session"

    def __init__(
        self,
        scenario: Source = "paper",
        *,
        transport: Literal["mpi", "local"] | None = None,
        run: int = 1,
    ) -> None:
        from dnode.runtime.live.session import Session

        _check_transport(transport)
        if isinstance(run, bool) or not isinstance(run, Integral) or not 1 <= run < 2**32:
            raise InputError(f"run is {run!r}. Give the number of a run, from 1.")
        launch = launchers.detect()
        with python_call(scenario) as wording, signals.interruptible(final=False):
            ranks = 1
            if _wants_mpi(transport, launch):
                ranks = script.join(launch, live=True).Get_size()
            self._session = Session(scenario, int(run), on_ranks=ranks > 1 or transport == "mpi")
        _warn(wording, self._session.nodes.notices.take())

    @property
    def sensors(self) -> list[str]:
        """The names of the sensors that this process feeds."""
        return list(self._session.nodes.share.names)

    @property
    def node(self) -> int:
        """Whose states this process gets: its rank's, or node 0's if all nodes are here."""
        return self._session.nodes.share.nodes[0].number

    def predict(
        self,
        dt: float | None = None,
        *,
        available: Iterable[str] | None = None,
        places: Mapping[str, "ArrayLike"] | None = None,
    ) -> list[str]:
        """Begin a step, `dt` seconds after the last. Returns the names of the sensors to wake.

        They are chosen among the `available`, by default all. `places` has those that have moved.
        """
        with python_call() as wording:
            wanted = self._session.predict(dt, available, places)
        _warn(wording, self._session.nodes.notices.take())
        return wanted

    def update(self, readings: Mapping[str, Any]) -> "State":
        """End the step with the readings by sensor. Those of sensors not woken are not used.

        Each is a number, a sequence for several outputs, a list of those in clutter, or None.
        """
        with python_call() as wording:
            state = self._session.update(readings)
        _warn(wording, self._session.nodes.notices.take())
        return state

    def step(
        self,
        readings: Mapping[str, Any],
        dt: float | None = None,
        *,
        places: Mapping[str, "ArrayLike"] | None = None,
    ) -> "State":
        """Predict and update.

        If the scenario has a [recording], only the sensors in `readings` are available, as in its
        study.
        """
        with python_call() as wording:
            state = self._session.step(readings, dt, places)
        _warn(wording, self._session.nodes.notices.take())
        return state

    def close(self) -> None:
        """Issue the warnings about the last steps, and end the tracker.

        It waits for no other rank. One that takes a further step gets a RunError.
        """
        with python_call() as wording:
            self._session.close()
        _warn(wording, self._session.nodes.notices.take())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        with python_call() as wording:
            self._session.close(error)
        if error is None:  # as an error, a warning would hide the one under way
            _warn(wording, self._session.nodes.notices.take())


def fit(
    scenario: Source,
    out: str | os.PathLike[str] | None = None,
    *,
    force: bool = False,
    progress: bool = False,
) -> dict[str, Any]:
    """Fit the noise, calibration, motion and prior of a scenario to its recording.

    With a truth they are measured against it, and without one the likelihood is maximised.
    Returns the summary, with the fitted scenario under "scenario". If `out` names a folder, it
    gets scenario.toml, sensors.csv, residuals.png and summary.json. Raises InputError.
    """
    from dnode.calibration.fit.command import fit_scenario

    with python_call(scenario, out) as wording:
        summary = fit_scenario(
            load_scenario(scenario), _folder(out), force=force, progress=progress
        )
    _warn(wording, findings_of(summary))
    return summary


def bound_map(
    scenario: Source, out: str | os.PathLike[str] | None = None, *, force: bool = False
) -> "xarray.Dataset":
    """The bounds `snapshot` and `steady` over y and x, in metres; inf where there is none.

    They are NaN outside area.outline. Correlated noise adds `forecast`. The attribute `summary`
    holds the text of summary.json. The map is also saved if `out` names a folder. Raises
    InputError.
    """
    from dnode.analysis.design.maps import make_map

    with python_call(scenario, out) as wording:
        made = make_map(load_scenario(scenario), _folder(out), force=force)
    _warn(wording, findings_of(made.summary))
    return made.dataset()


def place(
    scenario: Source,
    sensors: int | None = None,
    out: str | os.PathLike[str] | None = None,
    *,
    goal: float | None = None,
    candidates: Any = None,
    worst: bool = False,
    force: bool = False,
) -> dict[str, Any]:
    """Place that many sensors so that the snapshot bound's root mean square is least.

    With `worst`, its worst value is. With a `goal` in place of `sensors`, place the fewest that
    track to within so many metres everywhere. `candidates` is a sensor table, as a path or a
    DataFrame.

    Returns the summary, with a scenario that has the new sensors under "scenario". The results
    are also saved if `out` names a folder. Raises InputError.
    """
    from dnode.analysis.design.placing import place_sensors

    with python_call(scenario, out, candidates) as wording:
        summary = place_sensors(
            load_scenario(scenario),
            sensors,
            _folder(out),
            goal=goal,
            candidates=candidates,
            worst=worst,
            force=force,
        )
    _warn(wording, findings_of(summary))
    return summary


def bound_along(scenario: Source, path: "ArrayLike") -> Floats:
    """The position bound at each row of `path`, which holds the positions at steps 1, 2, ...

    The recursion starts from the scenario's prior, one `dt` before the first row. A row may also
    be a whole state. Raises InputError.
    """
    from dnode.analysis.design.along import bounds_and_warnings

    with python_call(scenario) as wording:
        bounds, findings = bounds_and_warnings(load_scenario(scenario), path)
    _warn(wording, findings)
    return bounds


def design_thresholds(
    bits: int, sigma: float = 1.0, *, mean: float = 0.0, spread: float = 0.0
) -> list[float]:
    """The 2^bits - 1 thresholds with the most Fisher information about a reading's true value.

    The noise is Gaussian with `sigma`. The true value is at `mean`, or Gaussian about it with
    standard deviation `spread`; then the average information is maximised. With no spread this
    is Max's (1960) quantizer.
    """
    from dnode.method.models import thresholds

    return thresholds.design_thresholds(bits, sigma, mean=mean, spread=spread)


def fisher_information(value: float, sigma: float, thresholds: Sequence[float]) -> float:
    """The Fisher information about `value` in one reading with Gaussian noise, so quantized."""
    from dnode.method.models.thresholds import reading_information

    return reading_information(value, sigma, thresholds)


def _check_transport(transport: object) -> None:
    if transport not in (None, "mpi", "local"):
        raise InputError(f'transport is {transport!r}. Use "mpi" or "local".')


def _wants_mpi(transport: str | None, launch: object) -> bool:
    """Unless the caller names a transport, it is MPI in a process that a launcher started."""
    return transport == "mpi" if transport else bool(launch)


def _folder(out: str | os.PathLike[str] | None) -> Path | None:
    return None if out is None else Path(out)


def _warn(wording: Wording, findings: Iterable[Finding]) -> None:
    """At the line that called the public function."""
    for finding in findings:
        warning = StudyWarning(wording(finding.text))
        warning.code = finding.code
        warning.values = finding.values
        warnings.warn(warning, stacklevel=3)


def _run(
    scenario: Scenario, transport: Transport, out: str | os.PathLike[str] | None, options: Options
) -> "xarray.Dataset":
    from dnode.runtime.planning.study import Study
    from dnode.runtime.study.runner import run_study

    study = Study(scenario, transport)
    with tempfile.TemporaryDirectory(prefix="dnode-") as scratch:
        folder = Path(out or scratch)
        summary = run_study(study, transport, folder, options, likely_cause)
        with open_results(folder) as results:
            results.attrs["summary"] = json.dumps(summary)  # it may warn of more than the stored
            return results.load()
