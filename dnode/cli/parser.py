"""Commands and flags. It imports nothing heavy, so that --help is instant and needs no MPI."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path
from typing import NoReturn

from dnode.errors import InputError
from dnode.version import __version__

_SCENARIO = 'a TOML file, or "paper" (default)'


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")


def _counts(text: str) -> list[int]:
    words = [word.strip() for word in text.split(",") if word.strip()]
    if not all(word.isdecimal() and int(word) for word in words):
        raise ArgumentTypeError(f"{text!r} is not a list of counts such as 4,9,16")
    return [int(word) for word in words]


def _positive(text: str) -> float:
    try:
        if 0 < float(text) < float("inf"):
            return float(text)
    except ValueError:
        pass
    raise ArgumentTypeError(f"{text!r} is not a number above 0")


def parse(arguments: list[str]) -> Namespace:
    parser = _parser()
    # argparse leaves over a sweep's keys that come after a flag.
    known, rest = parser.parse_known_args(arguments)
    if known.command == "sweep" and not any(word.startswith("-") for word in rest):
        known.words += rest
    elif rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    return known


def _parser() -> ArgumentParser:
    parser = _Parser(
        prog="dnode",
        description="Track a target with a network of nodes and no fusion centre, and compute "
        "the conditional posterior Cramer-Rao bound.",
        epilog="Exit status: 0 done, 1 failed, 2 bad input or usage.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"dnode {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)

    _study(command("run", "track the target and compute the bound"))
    _study(command("validate", "check that consensus reaches the centralized sum"))
    _study(command("reproduce", "draw the paper's Figure 1 and test its claims"), scenario=False)
    _sweep(command("sweep", "one study over the values of one or more keys"))
    _scale(command("scale", "measure weak and strong scaling"))
    _design(command("fit", "fit the noise, the biases and the motion to a recording"))
    _design(command("map", "draw the bound over an area, with no filter"))
    _place(command("place", "find the sensors' places that make the bound least"))
    _track(command("track", "track live: rows of readings in, lines of JSON out"))
    command("report", "write DIR/report.html").add_argument("folder", type=Path, metavar="DIR")
    _init(command("init", "write a commented scenario to start from"))
    return parser


def _scenario_and_results(command: ArgumentParser, *, scenario: bool = True) -> None:
    """`scenario` says whether the command takes one as an argument of its own."""
    add = command.add_argument
    if scenario:
        add("scenario", nargs="?", metavar="SCENARIO", help=_SCENARIO)
    command.set_defaults(scenario="paper", resume=False)
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="override a key")
    add("--out", type=Path, metavar="DIR", help="the results folder (default: in results/)")
    add("--json", action="store_true", help="print summary.json and nothing else")


def _study(command: ArgumentParser, *, scenario: bool = True) -> None:
    _scenario_and_results(command, scenario=scenario)
    again = command.add_mutually_exclusive_group()
    again.add_argument("--force", action="store_true", help="replace earlier results")
    again.add_argument("--resume", action="store_true", help="continue an unfinished folder")
    add = command.add_argument
    add("--reference", action="store_true", help="also run the centralized filter and bound")
    add("--transport", choices=("mpi", "local"), help="a rank for each node, or one process")


def _sweep(command: ArgumentParser) -> None:
    _study(command, scenario=False)
    command.add_argument("words", nargs="+", metavar="[SCENARIO] KEY=V1,V2,...")


def _scale(command: ArgumentParser) -> None:
    _study(command)
    add = command.add_argument
    add("--nodes", type=_counts, metavar="N,N,...", help="weak scaling: node counts (1,4,9,16)")
    add("--ranks", type=_counts, metavar="N,N,...", help="strong scaling: rank counts (9,18)")
    add("--latency", type=_positive, default=5e-6, help="seconds a round, for the projection")
    add("--bandwidth", type=_positive, default=1e9, help="bytes a second, for the projection")


def _design(command: ArgumentParser) -> None:
    _scenario_and_results(command)
    command.add_argument("--force", action="store_true", help="replace earlier results")


def _place(command: ArgumentParser) -> None:
    _design(command)
    how_many = command.add_mutually_exclusive_group(required=True)
    how_many.add_argument("--sensors", type=int, metavar="N", help="how many to place")
    how_many.add_argument(
        "--goal", type=_positive, metavar="METRES", help="place the fewest that reach this error"
    )
    add = command.add_argument
    add("--candidates", type=Path, metavar="FILE", help="a sensor table of the places allowed")
    add("--worst", action="store_true", help="lower the worst bound, not the root mean square")


def _track(command: ArgumentParser) -> None:
    add = command.add_argument
    add("scenario", nargs="?", default="paper", metavar="SCENARIO", help=_SCENARIO)
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="override a key")
    add("--wait", type=_positive, metavar="SECONDS", help="end a step after so long without input")


def _init(command: ArgumentParser) -> None:
    add = command.add_argument
    add("file", nargs="?", type=Path, default=Path("scenario.toml"), metavar="FILE")
    add("--force", action="store_true", help="replace the file")
