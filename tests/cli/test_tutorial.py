"""The tutorial's commands run as they are printed, and give the output that it shows."""

import re
import runpy
import shlex
import shutil

import pytest
from support import ROOT, cli

PAGE = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
EXAMPLE = ROOT / "launch" / "examples" / "tutorial"
BLOCKS = re.findall(r"^```(\w+)\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE)
NUMBER = re.compile(r"-?\d+(?:\.\d+)?")
# Over five seeds, the errors on the recording differ from the page's by up to 6%.
NOISY = ("RMSE", "Smoothed", "Consistency", "  Estimated error", "  Range")
NOISY_TOLERANCE = 0.1
TOLERANCE = 0.02


def wording(line):
    return NUMBER.sub("#", line).split()


def numbers(line):
    return [float(text) for text in NUMBER.findall(line)]


def test_the_commands_print_what_the_page_shows(tmp_path):
    folder = tmp_path
    commands = []
    printed = []
    for language, block in BLOCKS:
        for line in filter(None, block.splitlines()):
            if language == "text":
                found = next((each for each in printed if wording(each) == wording(line)), None)
                assert found, f"{line!r} is not in {printed}"
                tolerance = NOISY_TOLERANCE if line.startswith(NOISY) else TOLERANCE
                assert numbers(found) == pytest.approx(numbers(line), rel=tolerance), line
            elif language == "sh":
                program, *words = shlex.split(line)
                if program == "cp":
                    shutil.copytree(ROOT / words[1], folder / words[2])
                elif program == "cd":
                    folder /= words[0]
                else:
                    assert program == "dnode"
                    done = cli(*words, cwd=folder)
                    printed = done.stdout.splitlines()
                    commands.append(words[0])
                    assert done.stderr.count("warning:") == (words[0] == "place"), done.stderr
    assert set(commands) == {"fit", "run", "report", "map", "place"}
    written = re.findall(r"`(\w+/\w+\.\w+)`", PAGE)
    assert written and [name for name in written if not (folder / name).is_file()] == []


def test_the_page_shows_the_files_that_are_shipped():
    assert dict(BLOCKS)["toml"] == (EXAMPLE / "room.toml").read_text()
    for table in EXAMPLE.glob("*.csv"):
        assert all(f"`{line}`" in PAGE for line in table.read_text().splitlines()[:3])
    links = re.findall(r"\]\(([^)#]+)", PAGE)
    assert links and [link for link in links if not (ROOT / "docs" / link).is_file()] == []


def test_the_script_makes_the_shipped_data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(EXAMPLE / "make_data.py"))
    for name in ("sensors.csv", "readings.csv", "truth.csv"):
        assert (tmp_path / name).read_text() == (EXAMPLE / name).read_text()
