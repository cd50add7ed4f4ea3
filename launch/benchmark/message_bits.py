"""The bound's error against the bytes sent, with quantized messages on the paper's scenario.

Usage: python message_bits.py PLOT.png
"""

import json
import sys
from pathlib import Path

import numpy as np

import dnode
from dnode.common import palette
from dnode.common.plotting import figure

METHODS = {"finite-time": "o-", "chebyshev": "s--", "metropolis": "^-.", "auto": "x"}
BITS = (4, 6, 8, 12, 16, 24)


def measure(method, bits):
    """Bytes that the network sends in a step, every node's bounds, and the RMSE."""
    settings = {"runs": 10, "consensus.method": method, "consensus.bits": bits}
    results = dnode.run(dnode.load_scenario("paper", settings))
    summary = json.loads(results.attrs["summary"])
    sent = summary["consensus"]["bytes"] / summary["runs"] / summary["steps"]
    return sent, results.bound.values, summary["rmse"]


def draw(axes):
    print("method, bits, bytes a step, share of unquantized, mean error, worst error, RMSE ratio")
    colours = palette.shades(palette.NETWORK, len(METHODS))
    for (method, look), colour in zip(METHODS.items(), colours, strict=True):
        full, exact, rmse = measure(method, None)
        points = []
        for bits in BITS:
            try:
                sent, bound, coarse_rmse = measure(method, bits)
            except dnode.InputError:  # too coarse for this method
                continue
            error = np.abs(bound / exact - 1)
            figures = sent, sent / full, error.mean(), error.max(), coarse_rmse / rmse
            print(method, bits, *(f"{figure:.3g}" for figure in figures), sep=", ")
            points.append((sent / 1000, 100 * error.mean()))
            if method != "auto" or bits < 16:  # from there on, auto is finite-time
                offset = (4, 4) if method in ("chebyshev", "auto") else (-13, -11)
                axes.annotate(bits, points[-1], offset, textcoords="offset points", color=colour)
        axes.loglog(
            *np.transpose(points), look, color=colour, ms=9 if method == "auto" else 5, label=method
        )
        if method != "auto":
            axes.axvline(full / 1000, color=colour, ls=look[1:], lw=0.8)
    axes.axhline(1, color=palette.REFERENCE, lw=1)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_xlabel("kB sent by the network in a step (upright lines: the same method unquantized)")
    axes.set_ylabel("mean error of the bound (%)")
    axes.set_title("Quantized messages: each point is labelled with its bits", loc="left")
    axes.legend(loc="lower left")


if __name__ == "__main__":
    with figure([Path(sys.argv[1])], (7.5, 4.2)) as drawing:
        draw(drawing.subplots())
