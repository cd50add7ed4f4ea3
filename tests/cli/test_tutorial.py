"""The tutorial's commands run as they are printed, and give the output that it shows."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest
from cli.in_process import cli_here
from support import ROOT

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


def assert_printed(line, printed):
    alike = [other for other in printed if wording(other) == wording(line)]
    assert alike, f"{line!r} is not in {printed}"
    tolerance = NOISY_TOLERANCE if line.startswith(NOISY) else TOLERANCE
    assert numbers(alike[0]) == pytest.approx(numbers(line), rel=tolerance), line


def run_dnode(command, *arguments):
    """Returns the lines that it prints."""
    if command == "run":  # or this process would become mpirun, which gives the same numbers
        arguments = (*arguments, "--transport", "local")
    done = cli_here(command, *arguments)
    assert done.stderr.count("warning:") == (1 if command == "place" else 0), done.stderr
    return done.stdout.splitlines()


def test_the_commands_print_what_the_page_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    commands = set()
    printed = []
    for language, block in BLOCKS:
        for line in filter(None, block.splitlines()):
            if language == "text":
                assert_printed(line, printed)
            elif language == "sh":
                program, *words = shlex.split(line)
                if program == "cp":
                    shutil.copytree(ROOT / words[1], words[2])
                elif program == "cd":
                    monkeypatch.chdir(words[0])
                else:
                    assert program == "dnode"
                    printed = run_dnode(*words)
                    commands.add(words[0])
    assert commands == {"fit", "run", "report", "map", "place"}
    written = re.findall(r"`(\w+/\w+\.\w+)`", PAGE)
    assert written
    assert [name for name in written if not Path(name).is_file()] == []


def test_the_page_shows_the_files_that_are_shipped():
    assert dict(BLOCKS)["toml"] == (EXAMPLE / "room.toml").read_text()
    for table in EXAMPLE.glob("*.csv"):
        assert all(f"`{line}`" in PAGE for line in table.read_text().splitlines()[:3])
    links = re.findall(r"\]\(([^)#]+)", PAGE)
    assert links
    assert [link for link in links if not (ROOT / "docs" / link).is_file()] == []


def test_the_script_makes_the_shipped_data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(EXAMPLE / "make_data.py"))
    for name in ("sensors.csv", "readings.csv", "truth.csv"):
        assert (tmp_path / name).read_text() == (EXAMPLE / name).read_text()
