import pytest

from dnode.runtime.launcher.launchers import limit_threads

limit_threads()
pytest.register_assert_rewrite("support")


def pytest_sessionstart():
    from dnode.common.compiler.jit import compile_all

    compile_all(optional=True)  # or the first test to need a kernel would see the notice


def pytest_addoption(parser):
    parser.addoption("--cluster", action="store_true", help="also test Slurm and TCP; needs root")
    parser.addoption("--long", action="store_true", help="also run the long statistical studies")


def pytest_collection_modifyitems(config, items):
    # test_launching.py runs the pytest-mpi tests under mpirun, and fails if any is skipped.
    if not (config.getoption("--with-mpi") or config.getoption("--only-mpi")):
        items[:] = [item for item in items if not item.get_closest_marker("mpi")]
    for item in items:
        if item.get_closest_marker("cluster") and not config.getoption("--cluster"):
            item.add_marker(pytest.mark.skip(reason="opt-in: pass --cluster, as root"))
        if item.get_closest_marker("long") and not config.getoption("--long"):
            item.add_marker(pytest.mark.skip(reason="opt-in: pass --long"))


@pytest.fixture
def unsaved_arrays():
    """For tests that write results folders in this process, but are not about results.nc."""
    from in_memory import results_in_memory

    with results_in_memory():
        yield


@pytest.fixture
def unscored(monkeypatch):
    """A fit without its held-out runs, which take most of its time."""
    monkeypatch.setattr("dnode.calibration.fit.command.held_out", lambda *_: None)


@pytest.fixture
def unsuspecting(monkeypatch):
    """A fit that looks for no mistake."""
    for family in ("file_mistakes", "truth_faults", "sensor_faults"):
        monkeypatch.setattr(f"dnode.calibration.diagnosis.causes.{family}", lambda *_: ())
