import pytest


@pytest.fixture
def unplotted(monkeypatch):
    """A fit that leaves residuals.png empty."""
    monkeypatch.setattr("dnode.calibration.fit.plot.plot_residuals", lambda path, *_: path.touch())


@pytest.fixture
def hasty(monkeypatch):
    """A fit that looks for mistakes in the first 400 values alone, and still fits all."""

    def sample(whole, step, ahead=False):
        return whole.at_most(400, step, ahead=ahead)

    monkeypatch.setattr("dnode.calibration.fit.command.sample", sample)
