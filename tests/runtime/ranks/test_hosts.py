"""dnode inside a user's program, and under the user's settings."""

import os
import sys
import warnings

import numpy as np
import pytest
from support import SMALL, assert_same_numbers, codes, command_line, finish, flags, study

import dnode
from dnode.errors import StudyWarning, Wording

PAIR = {**SMALL, "network.grid": [2, 1]}
DISAGREEING = {**SMALL, "network.grid": [4, 1], "consensus.rounds": 1}


def test_the_summarys_warnings_point_at_the_caller_also_on_resuming(tmp_path):
    for _ in range(2):
        with pytest.warns(StudyWarning) as caught:
            dnode.run(DISAGREEING, tmp_path, resume=True)
        assert "consensus-short-of-tolerance" in [warning.message.code for warning in caught]
        assert {warning.filename for warning in caught} == {__file__}


def test_a_sound_study_warns_of_nothing():
    with warnings.catch_warnings():
        warnings.simplefilter("error", StudyWarning)
        assert codes(study(SMALL)[1]) == []


def test_errors_name_arguments_and_leave_paths_alone(tmp_path):
    out = tmp_path / "with --force and --out too"
    dnode.run(PAIR, out)
    with pytest.raises(dnode.InputError) as caught:
        dnode.run(PAIR, out)
    path, _, advice = str(caught.value).partition(" holds ")
    assert path == str(out) and "force=True" in advice and "--" not in advice
    assert dnode.run(PAIR, out, force=True) is not None


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("add --resume to the same command.", "add resume=True to the same call."),
        ("Use --transport local, or --set.", 'Use transport="local", or `overrides`.'),
        ("it differs (--reference, seed)", "it differs (reference=True, seed)"),
        ("dnode's a/--force, --out.csv, --output and 'x --set y'", None),
        ("cannot read /home/my --out files/a.csv", None),
    ],
)
def test_flags_become_arguments(message, expected):
    wording = Wording({"recording": {"readings": "~/my --out files/a.csv"}})
    assert wording(message) == (expected or message)


def test_the_hosts_floating_point_settings_change_nothing_and_stay():
    settings = {"runs": 1, "network.grid": [3, 1]}
    with np.errstate(all="raise"):
        strict = study(settings)[0]
        assert set(np.geterr().values()) == {"raise"}
    assert_same_numbers(strict, study(settings)[0])


EXITING = """
import sys
class Exiting:
    def measure(self, state, sensor):
        if sensor[0] {side} 500 and state.shape[1] == 1:
            sys.exit(0)
        return state[0]
"""


@pytest.mark.ranks
@pytest.mark.parametrize(("side", "ranks"), [(">", None), (">", 2), ("<", 2)])
def test_sys_exit_in_a_model_is_a_failure(side, ranks, tmp_path):
    (tmp_path / "model.py").write_text(EXITING.format(side=side))
    settings = {**PAIR, "sensors.model": f"{tmp_path}/model.py:Exiting", "quantizer.bits": 0}
    words = ["run", *flags(settings), "--transport", "mpi" if ranks else "local"]
    done = finish(command_line(*words, ranks=ranks), cwd=tmp_path)
    assert done.returncode != 0 and "model.py" in done.stderr and "line 6" in done.stderr
    if not ranks:
        with pytest.raises((dnode.RunError, dnode.InputError), match="line 6"):
            dnode.run(settings)


def test_kernels_are_compiled_although_numbas_jit_is_disabled(tmp_path):
    code = """
import numba, numpy
from dnode.method.kernels.matrices import invert_all
from dnode.method.kernels.scalar import log
inverse = numpy.empty((1, 1, 1))
invert_all(numpy.full((1, 1, 1), 4.0), inverse)
def users_function(): pass
print(inverse.item(), round(log(2.0), 6), numba.njit(users_function) is users_function)
"""
    variables = {"NUMBA_DISABLE_JIT": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    done = finish([sys.executable, "-c", code], env=os.environ | variables)
    assert done.stdout.split() == ["0.25", "0.693147", "True"], done.stderr
    assert done.stderr.count("compiling the kernels") == 1
    assert len(list(tmp_path.glob("**/*.seal"))) == 1  # only what was called


def test_an_untested_numba_is_not_patched():
    code = """
import numpy
from dnode.method import linalg
from dnode.common.compiler import quick_load
quick_load.TESTED = ()
quick_load.loading = lambda: print("patched")
print(linalg.inverse(4 * numpy.eye(1)).item())
"""
    assert finish([sys.executable, "-c", code]).stdout == "0.25\n"


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
@pytest.mark.parametrize(
    ("kilobytes", "particles", "cold"),
    [(200_000, 200, False), (700_000, 2_000_000, False), (400_000, 200, True)],
)
def test_a_cap_on_memory_gives_one_message(kilobytes, particles, cold, tmp_path, monkeypatch):
    if cold:
        monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    words = ["run", *flags({**PAIR, "filter.particles": particles}), "--transport=local"]
    capped = ["bash", "-c", f'ulimit -v {kilobytes}; exec "$@"', "-", *command_line(*words)]
    done = finish(capped, 60, cwd=tmp_path)
    assert done.returncode in (1, 2), done.stderr
    lines = 2 if cold else 1  # a cold start also announces the compiling
    assert done.stderr.count("\n") == lines, done.stderr
    assert "ulimit -v" in done.stderr
