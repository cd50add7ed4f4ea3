"""Ctrl-C and SIGTERM end a process wherever they find it."""

import os
import signal
import subprocess
import sys

import pytest
from support import SMALL, command_line, finish, flags

MODEL = """
import atexit, os, signal, time
from dnode.runtime.launcher import signals

def interrupt():
    atexit.register(print, 'orderly')
    os.kill(os.getpid(), signal.{name})
    time.sleep(1)

class Finaliser:
    __del__ = staticmethod(interrupt)

class Model:
    def measure(self, state, sensor):
{body}
        time.sleep(60)
"""
BODIES = {
    "dropped": "Finaliser()",
    "swallowed": "try: interrupt()\nexcept BaseException: pass",
    "converted": "try: interrupt()\nexcept BaseException: raise SystemError('from C')",
    "stuck in cleaning up": "signals._GRACE = 0.5\ntry: interrupt()\nfinally: time.sleep(60)",
}
SETTINGS = {**SMALL, "network.grid": [1, 1], "sensors.model": "model.py:Model"}


def write_model(folder, case, name):
    body = "\n".join(" " * 8 + line for line in BODIES[case].splitlines())
    (folder / "model.py").write_text(MODEL.format(name=name, body=body))


@pytest.mark.parametrize(
    ("case", "name"), list(zip(BODIES, ["SIGINT", "SIGTERM"] * 2, strict=True))
)
def test_a_signal_is_never_lost(case, name, tmp_path):
    write_model(tmp_path, case, name)
    done = finish(command_line("run", *flags(SETTINGS), "--transport=local"), 40, cwd=tmp_path)
    assert done.returncode == 1 and done.stderr.startswith("dnode: interrupted"), done.stderr
    assert done.stderr.count("\n") == 1 and ("orderly" in done.stdout) == ("stuck" not in case)


def test_a_script_gets_one_keyboard_interrupt_and_its_handler_back(tmp_path):
    write_model(tmp_path, "dropped", "SIGINT")
    code = f"""
import signal, time, dnode
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    dnode.run({SETTINGS})
except KeyboardInterrupt:
    time.sleep(0.3)
    print(signal.getsignal(signal.SIGINT) is signal.default_int_handler)
"""
    done = finish([sys.executable, "-c", code], 40, cwd=tmp_path)
    assert (done.stdout, done.stderr) == ("True\norderly\n", "")


def test_ctrl_c_while_compiling(tmp_path):
    cold = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    line = command_line("run", "--transport=local")
    with subprocess.Popen(line, stderr=subprocess.PIPE, text=True, env=cold, cwd=tmp_path) as job:
        try:
            assert "compiling the kernels" in job.stderr.readline()
            while not list(tmp_path.glob("dnode/**/*.seal")):
                with pytest.raises(subprocess.TimeoutExpired):
                    job.wait(0.2)
            job.send_signal(signal.SIGINT)
            rest = job.communicate(timeout=10)[1]
        finally:
            job.kill()
    assert job.returncode == 1 and rest.startswith("dnode: interrupted") and rest.count("\n") == 1
