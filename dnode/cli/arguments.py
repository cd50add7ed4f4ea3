"""What the flags that all studies share mean."""

import json
import sys
from argparse import Namespace
from collections.abc import Callable, Iterable
from itertools import count
from pathlib import Path
from typing import Any

from dnode.cli.terminal import is_watched, say
from dnode.errors import InputError
from dnode.inputs.scenario.typed import NONE, advice, parse_value
from dnode.runtime.study.options import Options


def split_setting(word: str) -> tuple[str, str]:
    key, equals, value = word.partition("=")
    if not (key.strip() and equals and value.strip()):
        raise InputError(f"{word!r} is not KEY=VALUE. Write, for example, quantizer.bits=4.")
    return key.strip(), value


def overrides(args: Namespace) -> dict[str, Any]:
    return {key: _value(key, text) for key, text in map(split_setting, args.set)}


def _value(key: str, text: str) -> Any:
    """A model's parameter may be any text, so a mistyped list has to be caught here."""
    value = parse_value(text)
    if ".parameters." not in key:
        return value
    if text.strip() == "None":
        return NONE
    stayed_text = value == text.strip()
    if stayed_text and value.startswith("["):
        fix = advice(value)
        if fix:
            raise InputError(f"{key} has {value!r}, which is no list. {fix}.")
    return value


def options(args: Namespace) -> Options:
    return Options(
        centralized=args.reference, force=args.force, resume=args.resume, progress=is_watched()
    )


def out_folder(args: Namespace, name: str) -> Path:
    """By default the first free of results/NAME, NAME-2, ...; to resume, the last one used."""
    if args.out:
        return Path(args.out)
    free = Path("results", name)
    last = free
    for number in count(2):
        if not free.exists():
            break
        last = free
        free = Path("results", f"{name}-{number}")
    return last if args.resume else free


def show(args: Namespace, summary: dict[str, Any], lines: Callable[[], Iterable[str]]) -> None:
    """Under --json, sys.stdout is standard error, so that a user's model cannot spoil the JSON."""
    text = json.dumps(summary, indent=2) if args.json else "\n".join(lines())
    print(text, file=sys.__stdout__, flush=True)
    for warning in summary["warnings"]:
        say(f"warning: {warning}")
