import re
from pathlib import Path

import pytest
from support import ROOT, SMALL, sensor_file, study

import dnode
from dnode.inputs.scenario.load import PAPER, parse_value, to_toml
from dnode.inputs.scenario.schema import Scenario

BAD = [
    ({"sensors.sigmaa": 1}, r"unknown key sensors\.sigmaa\. Did you mean sensors\.sigma\?"),
    ({"particles": 5}, r"Did you mean filter\.particles\?"),
    ({"filter.zzz": 5}, "particles, feedback"),
    ({"runs": 0}, "runs has 0"),
    ({"runs": True}, "runs has True"),
    ({"runs": "3"}, "valid integer"),
    ({"runs.x": 1}, "not a table"),
    ({"filter": 3}, "should be a table"),
    ({"dt": float("nan")}, "dt has nan"),
    ({"dt": 0}, "dt has 0"),
    ({"quantizer.bits": 17}, "less than or equal to 16"),
    ({"quantizer.range": [3, 1]}, "must increase"),
    ({"quantizer.range": [0, 720]}, "360"),
    ({"quantizer.thresholds": [1.0]}, "two or more"),
    ({"sensors.model": "range"}, r"Add quantizer\.range"),
    ({"sensors.model": "sonar"}, "bearing, range"),
    ({"sensors.model": 3}, "bearing, range"),
    ({"sensors.active": "some"}, 'or "all"'),
    ({"sensors.parameters": {"a": 1}}, "from a file"),
    ({"sensors.file": "absent.csv"}, "absent.csv"),
    ({"target.mean": [0, 0]}, "Give 4 of each"),
    ({"target.std": [1, 1, 0, 0]}, "target.std has 0"),
    ({"network.grid": [3]}, "too few"),
    ({"network.radius": 499}, "disconnected"),
    ({"network.links": [[0, 1], [2, 3]]}, "from node 0 to node 2"),
    ({"network.links": [[1, 1]]}, "itself"),
    ({"network.links": [[0, 1]], "network.grid": [2, 1]}, "Remove one"),
    ({"faults.silent": [[9, 1, 2]]}, "0 to 8"),
    ({"faults.loss": 0.1, "consensus.method": "chebyshev"}, "diverges"),
    ({"faults.loss": 0.1, "consensus.bits": 8}, "cannot be combined"),
    ({"recording.truth": "t.csv"}, r"recording\.readings is missing"),
    ({"recording.readings": "r.csv"}, r"Add sensors\.file"),
    ({"files.time_zone": "Mars"}, r"files\.time_zone"),
    ({"filter.particles": 10**9}, "10000000"),
    ({"steps": 10**9}, "10000000"),
    ({"network.grid": [1000, 1000]}, "limit is 65,536"),
    ({"network.grid": [200, 200], "network.radius": 1e9}, "links"),
    ({"network.grid": [60, 60], "filter.particles": 10**7}, "GB of memory"),
    ({"network.grid": [60, 60], "steps": 10**7}, "TB of results"),
    ({"network.grid": [2000, 1], "consensus.method": "metropolis"}, "1,000,000 rounds"),
]


@pytest.mark.parametrize(("settings", "message"), BAD, ids=[str(settings) for settings, _ in BAD])
def test_bad_input_gets_one_line_before_anything_is_written(settings, message, tmp_path):
    with pytest.raises(dnode.InputError, match=message) as caught:
        study(settings, out=tmp_path / "out")
    assert "\n" not in str(caught.value) and not (tmp_path / "out").exists()


def test_a_sensor_of_a_node_that_does_not_exist(tmp_path):
    with pytest.raises(dnode.InputError, match="'s0' belongs to node 9"):
        study({"sensors.file": sensor_file(tmp_path, [(0, 0)], [9])})


def test_omitted_keys_take_plain_defaults_and_not_the_papers():
    scenario = dnode.load_scenario({})
    assert (scenario.runs, scenario.filter.feedback, scenario.quantizer.bits) == (1, True, 0)
    assert (
        scenario.sensors.sigma_per_m,
        scenario.sensors.outliers,
        scenario.sensors.near_field,
    ) == (0, 0, 0.1)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_scenario_as_windows_saves_it(encoding, tmp_path):
    text = "# Zürich, 0.8°\n" + PAPER.read_text()
    (tmp_path / "s.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert dnode.load_scenario(tmp_path / "s.toml") == dnode.load_scenario("paper")


@pytest.mark.parametrize(("text", "message"), [("runs = 2\ndt = 0,5\n", "line 2"), ("", "no keys")])
def test_a_broken_or_empty_file(text, message, tmp_path):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(dnode.InputError, match=message):
        dnode.load_scenario(tmp_path / "s.toml")


def test_paths_are_relative_to_the_file_and_survive_being_written(tmp_path):
    name = 'a [\n "b",\n ].csv'
    (tmp_path / "s.toml").write_text(to_toml(dnode.load_scenario({})) + "\n")
    (tmp_path / name).touch()
    scenario = dnode.load_scenario(
        tmp_path / "s.toml", {"sensors.file": name, "faults.silent": [[1, 2, 3]] * 2}
    )
    assert Path(scenario.sensors.file) == tmp_path / name
    (tmp_path / "again.toml").write_text(to_toml(scenario))
    assert dnode.load_scenario(tmp_path / "again.toml") == scenario


def test_values_on_the_command_line():
    words = ["4", "1e-3", "true", "[1, 2]", '"a b"', "finite-time", "m.py:Name", "none"]
    assert list(map(parse_value, words)) == [
        4,
        1e-3,
        True,
        [1, 2],
        "a b",
        "finite-time",
        "m.py:Name",
        None,
    ]


def test_a_dict_may_have_dotted_keys():
    assert dnode.load_scenario({"quantizer.bits": 4}).quantizer.bits == 4


@pytest.mark.parametrize(
    ("settings", "code", "values"),
    [
        (
            {"sensors.model": "power", "quantizer.range": [0, 100]},
            "quantizer-saturated",
            {"share": pytest.approx(1, abs=0.005)},
        ),
        ({"quantizer.range": [0, 6.283]}, "quantizer-saturated", {}),
        (
            {"target.model": "constant-velocity"},
            "key-has-no-effect",
            {"key": "target.acceleration"},
        ),
        ({"target.jump": [99, 1, 1]}, "key-has-no-effect", {"key": "target.jump"}),
        (
            {
                "sensors.model": "range",
                "quantizer.bits": 0,
                "sensors.active": 1,
                "target.std": [500, 500, 2, 2],
            },
            "bound-unlike-spread",
            {},
        ),
        ({}, None, {}),
    ],
)
def test_doubtful_studies_are_warned_of(settings, code, values):
    findings = study({**SMALL, "filter.feedback": True, **settings})[1]["findings"]
    if code is None:
        assert not findings
    else:
        found = [each["values"] for each in findings if each["code"] == code]
        assert values in [{name: each[name] for name in values} for each in found]


def test_the_manual_lists_every_key():
    manual = set(re.findall(r"`([\w.]+)`", (ROOT / "docs" / "scenario.md").read_text()))
    tables = dnode.load_scenario(
        {"sensors.file": "s", "recording.readings": "r", "area": {"x": [0, 1], "y": [0, 1]}}
    )
    keys = {
        name for name in Scenario.model_fields if not hasattr(getattr(tables, name), "model_dump")
    }
    for name in Scenario.model_fields.keys() - keys - {"files"}:
        keys |= {
            f"{name}.{field.alias or key}"
            for key, field in type(getattr(tables, name)).model_fields.items()
        }
    assert len(keys) > 40 and not keys - manual
