import numpy as np
from support import codes, errors, study


def test_30_percent_loss_changes_nothing_that_matters():
    settings = {"runs": 3, "steps": 15, "filter.particles": 300}
    clean, _ = study(settings)
    lossy, summary = study(settings | {"faults.loss": 0.3})
    assert summary["consensus"]["method"] == "robust" and summary["consensus"]["max_error"] <= 1e-8
    np.testing.assert_allclose(lossy.bound, clean.bound, rtol=1e-8)


def test_the_others_track_while_the_centre_is_silent_and_it_rejoins():
    settings = {"runs": 2, "filter.particles": 500, "faults.silent": [[4, 20, 40]]}
    results, summary = study(settings)
    bound = results.bound.values
    silent = slice(19, 40)
    assert summary["consensus"]["max_error"] <= 1e-9 and summary["lost_runs"] == 0
    assert np.ptp(np.delete(bound, 4, axis=2), axis=2).max() < 1e-8
    assert (bound[:, silent, 4] / bound[:, silent, 0]).mean() > 2
    assert not results.messages[:, silent, 4].any() and results.messages[:, [18, 40], 4].all()
    np.testing.assert_allclose(bound[:, -5:, 4], bound[:, -5:, 0], rtol=1e-3)
    assert np.abs(errors(results, 4) - errors(results, 0))[:, -5:].max() < 1


def test_a_part_claims_only_the_information_of_its_own_sensors():
    """With linear sensors, the top row cut off by a silent middle row is a network of three."""
    linear = {"steps": 8, "sensors": {"model": "position"}, "filter": {"particles": 50}}
    split, _ = study({"faults.silent": [[n, 1, 8] for n in (3, 4, 5)], "faults.loss": 0.2}, linear)
    for nodes, count in (([0, 1, 2, 6, 7, 8], 3), ([3, 4, 5], 1)):
        alone = study({"network.grid": [count, 1]}, linear)[0].bound.values[..., :1]
        np.testing.assert_allclose(split.bound[..., nodes] / alone, 1, rtol=1e-8)


def test_too_few_rounds_finish_and_report_the_disagreement():
    results, summary = study({"runs": 2, "steps": 10, "consensus.rounds": 2})
    spread = (results.bound.max("node") / results.bound.min("node") - 1).max()
    assert summary["consensus"]["bound_disagreement"] == spread > 0.05
    assert codes(summary)[0] == "consensus-short-of-tolerance"
