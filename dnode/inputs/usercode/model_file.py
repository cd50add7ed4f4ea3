"""A user's model file, with its own view of the files that it imports.

Python keeps one module of each name, but two models may each have a `settings.py`. So a model's
modules are in `sys.modules` only while its code runs.
"""

import sys
import threading
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from dnode.errors import InputError
from dnode.inputs.usercode.imports import (
    ANY_NAME,
    RESERVED,
    forms,
    imported_names,
    is_library,
    user_files,
)

_KEPT = 8  # programs: running a file again may mean compiling or loading much
_programs: dict[str, "UserProgram"] = {}
_running: list["UserProgram"] = []  # a fusion rule calls sensor models
_lock = threading.RLock()
# By file, the calling program's import of it, and the text that it had when first seen.
_first_seen: dict[Path, tuple[ModuleSpec | None, bytes]] = {}


class _TextLoader(SourceFileLoader):
    """Never from cached bytecode, which misses an edit made within the same second."""

    text: bytes

    def get_code(self, fullname: str | None) -> CodeType:
        return compile(self.text, self.path, "exec", dont_inherit=True)


class UserProgram:
    """A file and its imports. Their texts travel with it, so ranks need no shared disk."""

    def __init__(
        self, token: str, path: Path, texts: dict[Path, bytes], names: set[str], shared: set[str]
    ) -> None:
        self.token = token
        self.path = path
        self.texts = texts
        self.names = names  # of the modules that are its own
        self.shared = shared  # of those that the calling program had imported, and may have set
        self._main = f"_dnode_models_{path.stem}"
        self._modules: dict[str, ModuleType] = {}
        self._hidden: dict[str, ModuleType] = {}
        self._folders = [str(path.parent)]  # and those that its code puts on sys.path
        self._outer_path: list[str] = []

    def __reduce__(self) -> tuple[object, ...]:
        return _program, (self.token, self.path, self.texts, self.names, self.shared)

    def module(self) -> ModuleType:
        with self:
            if self._main not in sys.modules:
                self.names.add(self._main)
                spec = self._spec(self._main, self.path)
                assert spec.loader is not None
                sys.modules[self._main] = module_from_spec(spec)  # dataclasses look it up
                try:
                    spec.loader.exec_module(sys.modules[self._main])
                except BaseException:
                    del sys.modules[self._main]
                    _programs.pop(self.token, None)
                    raise
            return sys.modules[self._main]

    def files(self) -> dict[Path, bytes]:
        """With those that it may yet import from the user's other folders."""
        folders = user_folders([*self._folders, *sys.path])
        names = {name for text in self.texts.values() for name in imported_names(text)}
        certain = (name for name in names if name != ANY_NAME)
        return dict(user_files(certain, folders).values()) | self.texts

    def passed_over(self) -> list[Path]:
        """Files beside it that it seems to import, but whose names are the standard library's."""
        names = {n.split(".")[0] for text in self.texts.values() for n in imported_names(text)}
        standard = sorted(names & sys.stdlib_module_names)
        return [path for n in standard for path in forms(n, [self.path.parent]) if path.is_file()]

    def __enter__(self) -> None:
        _lock.acquire()
        if not _running or _running[-1] is not self:
            if _running:
                _running[-1]._withdraw()
            self._install()
        _running.append(self)

    def __exit__(self, *_: object) -> None:
        try:
            _running.pop()
            if not _running or _running[-1] is not self:
                self._withdraw()
                if _running:
                    _running[-1]._install()
        finally:
            _lock.release()

    def _install(self) -> None:
        taken = self.names & sys.modules.keys()
        if packages := tuple(f"{n}." for n in taken if hasattr(sys.modules[n], "__path__")):
            taken |= {name for name in list(sys.modules) if name.startswith(packages)}
        self._hidden = {name: sys.modules.pop(name) for name in taken}
        sys.modules.update(self._modules)
        self._outer_path = sys.path.copy()
        sys.path += self._folders
        sys.meta_path.insert(0, self)

    def _withdraw(self) -> None:
        sys.meta_path.remove(self)
        self._folders = self._folders_now()
        known = self._outer_path + self._folders
        sys.path[:] = self._outer_path + [each for each in sys.path if each not in known]
        self._modules = {name: sys.modules.pop(name) for name in self.names if name in sys.modules}
        sys.modules.update(self._hidden)

    def _folders_now(self) -> list[str]:
        """What is added for a library stays on sys.path for everyone."""
        if sys.path == self._outer_path + self._folders:
            return self._folders
        added = (each for each in sys.path if each not in self._outer_path)
        own = {*self._folders, *(each for each in added if not is_library(str(each)))}
        return list(dict.fromkeys([*(each for each in sys.path if each in own), *self._folders]))

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        """Python asks this first for any module that is not yet imported."""
        parent, _, last = name.rpartition(".")
        if name in RESERVED or (parent and parent not in self.names):
            return None
        folders = [Path(each).resolve() for each in path or self._folders_now()]
        for file in forms(last, folders):
            if file in self.texts or file.is_file():
                self.names.add(name)
                return self._spec(name, file)
        places = [folder / last for folder in folders]
        places = [p for p in places if p.is_dir() or any(p in f.parents for f in self.texts)]
        if not places or getattr(PathFinder.find_spec(name, path), "origin", None):
            return None
        self.names.add(name)
        spec = ModuleSpec(name, None, is_package=True)  # a folder without __init__.py
        spec.submodule_search_locations = list(map(str, places))
        return spec

    def _spec(self, name: str, file: Path) -> ModuleSpec:
        if file not in self.texts:
            self.texts[file] = file.read_bytes()
        loader = _TextLoader(name, str(file))
        loader.text = self.texts[file]
        spec = spec_from_file_location(name, file, loader=loader)
        assert spec is not None
        return spec


def user_folders(entries: Sequence[str]) -> list[Path]:
    return [Path(entry).resolve() for entry in entries if not is_library(str(entry))]


def _program(token: str, *parts: Any) -> UserProgram:
    _programs[token] = _programs.pop(token) if token in _programs else UserProgram(token, *parts)
    if len(_programs) > _KEPT:
        del _programs[next(iter(_programs))]
    return _programs[token]


def read_program(path: Path) -> UserProgram:
    """As the files are now. While none of them changes, the file is not run again."""
    source = path.read_bytes()
    siblings = user_files(imported_names(source), [path.parent])
    texts = {path: source} | dict(siblings.values())
    shared = _shared_with_caller(siblings)
    for known in _programs.values():
        same = known.path == path and texts.keys() <= known.texts.keys()
        if same and not (shared or known.shared) and all(map(_is_current, known.texts.items())):
            return known
    theirs = {name.split(".")[0] for name in shared}
    names = {name.split(".")[0] for name in siblings} - theirs
    return _program(uuid.uuid4().hex, path, texts, names, shared)


def _is_current(entry: tuple[Path, bytes]) -> bool:
    return entry[0].is_file() and entry[0].read_bytes() == entry[1]


def _shared_with_caller(siblings: Mapping[str, tuple[Path, bytes]]) -> set[str]:
    """A program that imports the same file may set values in it; until the file is edited."""
    shared = set()
    edited = False
    for name, (path, text) in siblings.items():
        module = sys.modules.get(name)
        if module and Path(getattr(module, "__file__", None) or "").resolve() == path.resolve():
            if path not in _first_seen or _first_seen[path][0] is not module.__spec__:
                _first_seen[path] = module.__spec__, text
            shared.add(name)
            edited |= _first_seen[path][1] != text
    return set() if edited else shared


@dataclass(frozen=True)
class ModelFile:
    """A class in a file."""

    program: UserProgram
    name: str
    parameters: Mapping[str, Any]

    def create(self) -> Any:
        module = self.program.module()
        if not callable(getattr(module, self.name, None)):
            classes = [name for name, value in vars(module).items() if isinstance(value, type)]
            raise InputError(
                f"{self.program.path} has no class {self.name}. Name one of its classes: "
                f"{', '.join(classes) or 'it has none'}."
            )
        return getattr(module, self.name)(**self.parameters)
