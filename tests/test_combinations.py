"""Features in combination: no crash, no NaN, no poor result in silence, and few needless alarms."""

from typing import NamedTuple

import numpy as np
import pytest
from combinations import COLD, FACTORS, SCANNING, choose, scenario
from support import quick, study

ALARMS = ('"adaptive"', "overconfident", "scatter far less", "was lost", "contradicting")


class Outcome(NamedTuple):
    worse: bool  # than the centralized filter, by over 15%
    overconfident: bool  # by a NEES above 2
    sound: bool
    warnings: str
    alarmed: bool  # also for a user who has no centralized filter to compare with


def outcome(choice, runs):
    results, summary = study(source=scenario(choice, runs), reference=True)
    assert all(np.isfinite(results[name]).all() for name in ("estimate", "covariance", "bound"))
    if choice["smooth"]:
        assert all(np.isfinite(results[f"smoothed_{name}"]).all() for name in ("estimate", "bound"))
    assert np.isfinite(summary["log_likelihood"])
    rmse = summary["rmse"]
    modelled = not (choice["correlated"] or choice["path"])
    fused = choice["rule"] != "none" and choice["consensus"] != "silent"
    worse = fused and rmse > 1.15 * summary["central_rmse"]
    overconfident = modelled and summary["consistency"]["nees"] > 2
    sound = not (worse or overconfident) and rmse < 2 * summary.get("forecast", summary["bound"])
    unaided = " ".join(text for text in summary["warnings"] if "above the centralized" not in text)
    alarmed = any(word in unaided for word in ALARMS)
    return Outcome(worse, overconfident, sound, " ".join(summary["warnings"]), alarmed)


def share(name, hits):
    print(f"{name}: {sum(hits)} of {len(hits)}")
    return np.mean(hits)


SAMPLE = choose(FACTORS, 6, 1) + choose(SCANNING, 5, 1)


@pytest.mark.parametrize("choice", quick(SAMPLE, *SAMPLE[::2]), ids=range(len(SAMPLE)))
def test_an_ordinary_scenario_is_honest_or_says_that_it_is_not(choice):
    found = outcome(choice, runs=4)
    assert not found.overconfident or "overconfident" in found.warnings


@pytest.mark.parametrize("choice", choose(COLD, 3, seed=1), ids=range(3))
def test_a_cold_start_of_the_adaptive_rule_is_as_good_as_centralized(choice):
    assert not outcome(choice | {"rule": "adaptive"}, runs=3).worse


@pytest.mark.long
@pytest.mark.timeout(3000)
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_ordinary_set(seed):
    choices = choose(FACTORS, 160, seed)
    found = [outcome(choice, runs=12) for choice in choices]
    told = [each for each, choice in zip(found, choices, strict=True) if choice["start"] == "told"]
    share("sound, but warned of, with cold starts", [each.alarmed for each in found if each.sound])
    assert share("sound, but warned of", [each.alarmed for each in told if each.sound]) <= 0.05
    assert all("overconfident" in each.warnings for each in found if each.overconfident)


@pytest.mark.long
@pytest.mark.timeout(3000)
@pytest.mark.parametrize("seed", [1, 2])
def test_the_set_with_misses_clutter_and_shadows(seed):
    choices = choose(SCANNING, 60, seed)
    found = [outcome(choice, runs=8) for choice in choices]
    exact = [
        each for each, c in zip(found, choices, strict=True) if c["rule"] in ("adaptive", "exact")
    ]
    assert share("adaptive or exact, and worse", [each.worse for each in exact]) <= 0.05
    share("worse, and warned of unaided", [each.alarmed for each in found if each.worse])
    share("sound, but warned of", [each.alarmed for each in found if each.sound])
    assert all("overconfident" in each.warnings for each in found if each.overconfident)


def cold_set(rule):
    choices = [choice for seed in (1, 2, 3) for choice in choose(COLD, 56, seed)]
    return [outcome(choice | {"rule": rule}, runs=16) for choice in choices]


@pytest.mark.long
@pytest.mark.timeout(3000)
def test_the_cold_set_with_the_adaptive_rule():
    found = cold_set("adaptive")
    assert share("worse", [each.worse for each in found]) <= 0.05
    assert share("overconfident", [each.overconfident for each in found]) <= 0.05
    assert all("overconfident" in each.warnings for each in found if each.overconfident)


@pytest.mark.long
@pytest.mark.timeout(3000)
def test_the_cold_set_with_the_default_rule():
    worse = [each for each in cold_set("cf-dpf") if each.worse]
    assert (
        share("worse, and named", ['the rule "cf-dpf"' in each.warnings for each in worse]) >= 0.9
    )
    assert share("worse, and warned of unaided", [each.alarmed for each in worse]) >= 0.9
