"""The effective sample size, from the filter to each place that shows it."""

import numpy as np
import pytest
from scipy import stats
from support import study, velocity_model

from dnode.analysis.report.page import write_report
from dnode.cli import text

NAME = "effective_sample_size"
PARTICLES = 20_000
SIGMA = 25.0
LINEAR = {
    "runs": 3,
    "steps": 1,
    "network": {"shape": "line", "nodes": 2},
    "target": {"noise": 0.5},
    "sensors": {"model": "position", "sigma": SIGMA},
    "filter": {"particles": PARTICLES},
}


@pytest.mark.parametrize("rule", ["exact", "cf-dpf"])
def test_it_is_the_closed_form_for_a_gaussian_likelihood(rule):
    """N E[l]^2 / E[l^2] over the prediction. Two readings act as their mean, at half the noise."""
    results, summary = study({"fusion.method": rule}, LINEAR)
    move, noise = velocity_model(0.5)
    predicted = (move @ np.diag([100.0, 100, 1, 1]) @ move.T + noise)[0, 0]
    read = results.reading_lower.values[:, 0].mean(axis=1)
    variance = SIGMA**2 / 2
    mean = stats.norm.pdf(read, 0, np.sqrt(predicted + variance))
    square = stats.norm.pdf(read, 0, np.sqrt(predicted + variance / 2))
    expected = PARTICLES * (mean**2 / square * np.sqrt(4 * np.pi * variance)).prod(axis=1)
    assert expected.max() < 0.96 * PARTICLES
    # As a ratio of means over 20,000 particles, it scatters by about 0.5%.
    np.testing.assert_allclose(results[NAME][:, 0], np.c_[expected, expected], rtol=0.02)
    assert summary[NAME] == pytest.approx(float(results[NAME][:, :, 0].mean()))


def test_a_filter_without_particles_has_none():
    results, summary = study({"fusion.method": "kalman", "filter.particles": 100}, LINEAR)
    assert NAME not in results
    assert NAME not in summary


def test_the_terminal_and_the_report_show_it(tmp_path):
    keys = {"runs": 1, "steps": 3, "filter.particles": 100, "sensors.sigma": 1e6}
    _, summary = study(keys, out=tmp_path)
    printed = "\n".join(text.study(summary, tmp_path))
    assert "Effective sample size  100," in printed  # readings say nothing
    write_report(tmp_path)
    assert f'id="{NAME}"' in (tmp_path / "report.html").read_text()
