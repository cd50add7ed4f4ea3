"""Features in combination: no crash, no NaN, no poor result in silence, and few needless alarms."""

from typing import NamedTuple

import numpy as np
import pytest
from combinations import COLD, FACTORS, ROUND, SCANNING, choose, scenario
from support import codes, quick, study

OF_THE_FILTER = {"overconfident", "underconfident", "track-lost", "readings-contradict-filter"}
# Under a rule that approximates, these name it and advise another. So does worse-than-centralized.
OF_THE_RULE = {
    "association-in-doubt",
    "rule-unsuited-to-clutter",
    "fusion-misfit",
    "mirror-ambiguity",
    "cause-not-found",
}
APPROXIMATING = ("cf-dpf", "likelihood", "kalman")


class Outcome(NamedTuple):
    worse: bool  # than the centralized filter, by over 15%
    overconfident: bool  # by a NEES above 2
    sound: bool
    codes: set[str]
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
    found = set(codes(summary))
    alarms = OF_THE_FILTER | OF_THE_RULE if choice["rule"] in APPROXIMATING else OF_THE_FILTER
    return Outcome(worse, overconfident, sound, found, alarmed=bool(found & alarms))


def share(name, hits):
    print(f"{name}: {sum(hits)} of {len(hits)}")
    return np.mean(hits)


SAMPLE = choose(FACTORS, 6, 1) + choose(SCANNING, 5, 1)


@pytest.mark.parametrize("choice", quick(SAMPLE, *SAMPLE[::2]), ids=range(len(SAMPLE)))
def test_an_ordinary_scenario_is_honest_or_says_that_it_is_not(choice):
    found = outcome(choice, runs=4)
    assert not found.overconfident or "overconfident" in found.codes


RATES_ON_EARTH = ROUND | {"earth": [True], "second": ["range-rate"]}


@pytest.mark.parametrize("choice", choose(RATES_ON_EARTH, 2, seed=1), ids=range(2))
def test_range_rates_on_the_earth_are_honest_or_say_that_they_are_not(choice):
    found = outcome(choice, runs=3)
    assert not found.overconfident or "overconfident" in found.codes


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
    assert all("overconfident" in each.codes for each in found if each.overconfident)


@pytest.mark.long
@pytest.mark.timeout(3000)
@pytest.mark.parametrize(
    ("factors", "seed"), [(SCANNING, 1), (SCANNING, 2), (ROUND, 1)], ids=["1", "2", "round"]
)
def test_the_set_with_misses_clutter_and_shadows(factors, seed):
    choices = choose(factors, 60, seed)
    found = [outcome(choice, runs=8) for choice in choices]
    exact = [
        each for each, c in zip(found, choices, strict=True) if c["rule"] in ("adaptive", "exact")
    ]
    assert share("adaptive or exact, and worse", [each.worse for each in exact]) <= 0.05
    share("worse, and warned of unaided", [each.alarmed for each in found if each.worse])
    share("sound, but warned of", [each.alarmed for each in found if each.sound])
    assert all("overconfident" in each.codes for each in found if each.overconfident)


def cold_set(rule):
    choices = [choice for seed in (1, 2, 3) for choice in choose(COLD, 56, seed)]
    return [outcome(choice | {"rule": rule}, runs=16) for choice in choices]


@pytest.mark.long
@pytest.mark.timeout(3000)
def test_the_cold_set_with_the_adaptive_rule():
    found = cold_set("adaptive")
    assert share("worse", [each.worse for each in found]) <= 0.05
    assert share("overconfident", [each.overconfident for each in found]) <= 0.05
    assert all("overconfident" in each.codes for each in found if each.overconfident)


@pytest.mark.long
@pytest.mark.timeout(3000)
def test_the_cold_set_with_the_default_rule():
    worse = [each for each in cold_set("cf-dpf") if each.worse]
    naming = OF_THE_RULE | {"worse-than-centralized"}
    assert share("worse, and named", [bool(each.codes & naming) for each in worse]) >= 0.9
    assert share("worse, and warned of unaided", [each.alarmed for each in worse]) >= 0.9
