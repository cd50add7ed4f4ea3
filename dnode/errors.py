"""The two kinds of failure that reach users as a message and not as a traceback."""


class InputError(ValueError):
    """Bad input or usage. The message names the cause and the fix; the exit status is 2."""


class RunError(RuntimeError):
    """A study that started cannot go on; the exit status is 1."""


class Interrupted(RunError):
    """Ctrl-C or SIGTERM."""

    def __str__(self) -> str:
        return "interrupted. Finished runs are saved: add --resume to the same command to go on."
