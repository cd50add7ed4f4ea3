"""Which of a user's own files some Python code imports, found without running it."""

import ast
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

DNODE = Path(__file__).parents[2]
_STANDARD = Path(sysconfig.get_path("stdlib"))
RESERVED = sys.stdlib_module_names | {"dnode"}  # no file of a user's takes their place
ANY_NAME = "*"  # stands for a name that is worked out as the code runs


@lru_cache(maxsize=1024)
def is_library(file: str) -> bool:
    """Whether the file is part of Python, of an installed package or of dnode."""
    path = Path(file)
    installed = {"site-packages", "dist-packages"} & set(path.parts) or file.startswith("<frozen")
    return bool(installed) or path.is_relative_to(_STANDARD) or path.is_relative_to(DNODE)


def forms(name: str, folders: Iterable[Path]) -> Iterator[Path]:
    """The files that could hold a module, in the order that Python tries them."""
    for folder in folders:
        *packages, last = name.split(".")
        yield folder.joinpath(*packages, last, "__init__.py")
        yield folder.joinpath(*packages, f"{last}.py")


def imported_names(source: bytes, package: str = "") -> set[str]:
    """Those inside functions too. Some may turn out to be attributes, and not modules."""
    names: set[str] = set()
    with suppress(SyntaxError, ValueError):  # running the file reports it
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                base = _absolute(node.module or "", node.level, package)
                names |= {f"{base}.{alias.name}" for alias in node.names if base}
            elif getattr(node, "id", getattr(node, "attr", "")) in ("import_module", "__import__"):
                names.add(f"{package}.{ANY_NAME}".lstrip("."))
    return names


def _absolute(name: str, level: int, package: str) -> str:
    parents = package.rsplit(".", level - 1)[0] if level else ""
    return f"{parents}.{name}".strip(".") if parents or not level else ""


def user_files(names: Iterable[str], folders: Sequence[Path]) -> dict[str, tuple[Path, bytes]]:
    """By module, the file and text of those names that are in the folders, and of their imports."""
    found: dict[str, tuple[Path, bytes]] = {}
    waiting = list(names)
    seen = {""}
    while waiting:
        if (name := waiting.pop()) in seen or name.split(".")[0] in RESERVED:
            continue
        seen.add(name)
        parent, _, last = name.rpartition(".")
        waiting.append(parent)
        if last == ANY_NAME:
            waiting += _modules_in(parent, folders)
            continue
        for path in forms(name, folders):
            with suppress(OSError):
                found[name] = path, path.read_bytes()
                package = name if path.stem == "__init__" else parent
                waiting += imported_names(found[name][1], package)
                break
    return found


def _modules_in(package: str, folders: Sequence[Path]) -> Iterator[str]:
    for folder in folders:
        place = folder.joinpath(*package.split("."))
        for path in (*place.glob("*.py"), *place.glob("*/__init__.py")):
            if path.stem != "__init__":
                yield f"{package}.{path.stem}".lstrip(".")
            elif path.parent != place:
                yield f"{package}.{path.parent.name}.{ANY_NAME}".lstrip(".")
