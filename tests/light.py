"""A study without its results.nc, which takes ten times as long as tracking a small one does."""

import tempfile
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

from dnode import load_scenario
from dnode.calibration import likely_cause
from dnode.runtime.planning.study import Study
from dnode.runtime.study.options import Options
from dnode.runtime.study.runner import run_study
from dnode.runtime.transport.local import LocalTransport


def light_study(overrides=None, source="paper", *, out=None, reference=False, resume=False):
    """Like support.study, but the results are plain arrays. They are None unless in one part."""
    parts = []

    def no_array_file(path, *_, **__):
        path.touch()
        return mock.Mock(add=lambda runs, steps, part: parts.append(SimpleNamespace(**part)))

    transport = LocalTransport()
    study = Study(load_scenario(source, overrides), transport)
    options = Options(centralized=reference, resume=resume)
    with (
        tempfile.TemporaryDirectory() as scratch,
        mock.patch("dnode.runtime.store.netcdf.ArrayFile", no_array_file),
    ):
        summary = run_study(study, transport, Path(out or scratch), options, likely_cause)
    return parts[0] if len(parts) == 1 else None, summary
