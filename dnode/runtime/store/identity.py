"""All that decides a study's numbers, so that no other study is ever resumed in its place."""

import hashlib
import json
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dnode.errors import InputError
from dnode.inputs.scenario.fields import is_frame
from dnode.inputs.scenario.load import is_model, load_scenario, named_inputs, to_toml
from dnode.inputs.tables import expand
from dnode.inputs.usercode.description import description
from dnode.version import __version__

if TYPE_CHECKING:  # maps and fits use the folder too, and load no node
    from dnode.runtime.planning.study import Study

VERSION = "dnode's version"
_CONTENT = "the content of "


def identity(study: "Study", centralized: bool) -> dict[str, Any]:
    found = {"--reference": centralized, VERSION: __version__, **_keys(to_toml(study.scenario))}
    for key, given in named_inputs(study.scenario).items():
        if not is_model(key):
            for number, source in enumerate(expand(given), 1):
                name = f"{key} ({number})" if is_frame(source) else str(source)
                found[_CONTENT + name] = _digest(source)
    models = study.network.user_models()
    for key, model in models.items():
        found[f"the code or values of {key}"] = description(model)
    if models:
        from dnode.runtime.store.probes import responses

        found |= {f"what {key} returns": each for key, each in responses(study).items()}
    return found


def earlier_fingerprint(wanted: dict[str, Any], stored: Path, version: str) -> str | None:
    """What an earlier version made of the same study, whose scenario it has `stored`.

    It had fewer keys, and knew users' models in another way. None if the scenario differs.
    """
    with suppress(InputError):
        today = _keys(to_toml(load_scenario(stored)))
        files = {key: value for key, value in wanted.items() if key.startswith(_CONTENT)}
        options = {"--reference": wanted["--reference"]}
        if today | files | options | {VERSION: __version__} == wanted:
            then = _keys(stored.read_text(encoding="utf-8"))
            return fingerprint(then | files | options | {VERSION: version})
    return None


def _keys(toml: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for name, value in tomllib.loads(toml).items():
        table = value if isinstance(value, dict) else {"": value}
        found |= {f"{name}.{key}".rstrip("."): repr(item) for key, item in table.items()}
    found.pop("network.timeout", None)
    return found


def fingerprint(study_identity: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(study_identity, sort_keys=True).encode()).hexdigest()


def _digest(source: Any) -> str:
    if is_frame(source):
        return hashlib.sha256(source.to_csv().encode()).hexdigest()
    with source.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
