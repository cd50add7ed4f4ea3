"""All that decides a study's numbers, so that no other study is ever resumed in its place.

A study's identity is a flat dictionary: the scenario's keys, the options, dnode's version, a digest
of each input file, and descriptions of the user's models. Its keys are worded for the user, who is
shown those that differ when a resume is refused. An unfinished study stores the whole identity, and
a finished one only its hash, the fingerprint. So a change to any key's wording changes every
fingerprint, and `earlier_fingerprint` must still arrive at those of earlier releases.
"""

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
_REFERENCE = "--reference"
_CONTENT = "the content of "
_CODE = "the code or values of "
_RESPONSE = "what "
# How the entries of an identity begin that are no keys of its scenario.
_NOT_KEYS = (VERSION, _REFERENCE, _CONTENT, _CODE, _RESPONSE)


def identity(study: "Study", centralized: bool) -> dict[str, Any]:
    return {
        _REFERENCE: centralized,
        VERSION: __version__,
        **_dotted_keys(to_toml(study.scenario)),
        **_file_digests(study),
        **_model_descriptions(study),
    }


def fingerprint(study_identity: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(study_identity, sort_keys=True).encode()).hexdigest()


def earlier_fingerprint(wanted: dict[str, Any], stored: Path, version: str) -> str | None:
    """The fingerprint that an earlier `version` would have given the `wanted` study.

    That version had fewer keys, so its scenario file, `stored`, is loaded to fill in today's
    defaults. If that gives the wanted identity, the fingerprint is taken over the keys as they were
    stored. Otherwise it is None. Before 0.3 a user's models were known in another way, so with
    those the fingerprint does not match.
    """
    with suppress(InputError):
        keys_today = _dotted_keys(to_toml(load_scenario(stored)))
        others = {key: value for key, value in wanted.items() if key.startswith(_NOT_KEYS)}
        if keys_today | others == wanted:
            keys_then = _dotted_keys(stored.read_text(encoding="utf-8"))
            return fingerprint(keys_then | others | {VERSION: version})
    return None


def _dotted_keys(toml: str) -> dict[str, str]:
    """A scenario's values as text, under names such as "sensors.sigma"."""
    keys = {}
    for name, value in tomllib.loads(toml).items():
        if isinstance(value, dict):
            for key, item in value.items():
                keys[f"{name}.{key}".rstrip(".")] = repr(item)
        else:
            keys[name] = repr(value)
    keys.pop("network.timeout", None)  # it changes no number, and may be raised for a resume
    return keys


def _file_digests(study: "Study") -> dict[str, str]:
    digests = {}
    for key, given in named_inputs(study.scenario).items():
        if is_model(key):
            continue
        for number, source in enumerate(expand(given), 1):
            name = f"{key} ({number})" if is_frame(source) else str(source)
            digests[_CONTENT + name] = _digest(source)
    return digests


def _model_descriptions(study: "Study") -> dict[str, Any]:
    """Each of the user's models is known both by its code and by what it returns."""
    descriptions: dict[str, Any] = {}
    for key, model in study.network.user_models().items():
        descriptions[_CODE + key] = description(model)
    if descriptions:
        from dnode.runtime.store.probes import responses

        for key, digest in responses(study).items():
            descriptions[f"{_RESPONSE}{key} returns"] = digest
    return descriptions


def _digest(source: Any) -> str:
    if is_frame(source):
        return hashlib.sha256(source.to_csv().encode()).hexdigest()
    with source.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
