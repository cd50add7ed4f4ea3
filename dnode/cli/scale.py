"""dnode scale."""

from argparse import Namespace

from dnode.analysis.experiments.scale import LinkModel, scale, scaling_points
from dnode.cli import text
from dnode.cli.arguments import options, out_folder, overrides, show
from dnode.cli.terminal import say
from dnode.errors import InputError
from dnode.runtime.launcher import launchers
from dnode.runtime.launcher.mpi_library import NoMpi


def execute(args: Namespace) -> int:
    local = args.transport == "local"
    if not local:
        launchers.leave_shell()
        try:
            launchers.mpirun(1, [])
        except NoMpi as error:
            if args.transport:
                raise
            say(f"{error.cause}, so every node runs in one process (--transport local).")
            local = True
    if local and args.ranks:
        raise InputError("strong scaling needs MPI ranks. Remove --ranks, or use --transport mpi.")
    points = scaling_points(args.scenario, overrides(args), args.nodes, [] if local else args.ranks)
    out = out_folder(args, "scale")
    link = LinkModel(args.latency, args.bandwidth)
    summary = scale(points, out, options(args), link, local=local, announce=say)
    show(args, summary, lambda: text.scaling(summary, out))
    return 0
