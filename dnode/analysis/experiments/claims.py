"""The paper's claims beside what was measured. It gives no tolerances, so ours are stated."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from dnode.analysis.experiments.points import PAPER_BITS, paper_name
from dnode.common.arrays import Floats

_OVERLAP = 0.02
_CLOSE = 0.10


def check_claims(
    bounds: Mapping[str, Floats], studies: Mapping[str, Mapping[str, Any]]
) -> list[dict[str, object]]:
    """`bounds` are each study's bound by step, and `studies` their summaries."""
    claims: list[dict[str, object]] = []

    def claim(text: str, holds: bool, measured: str) -> None:
        claims.append({"claim": text, "holds": holds, "measured": measured})

    def gap(bits: int) -> float:
        return float(
            np.abs(bounds[paper_name(bits)] / bounds[paper_name(bits, "auxiliary")] - 1).mean()
        )

    claim(
        f"The two methods overlap (within {_OVERLAP:.0%})",
        max(gap(0), gap(8)) <= _OVERLAP,
        f"{gap(0):.2%} apart on average raw, {gap(8):.2%} at 8 bits",
    )
    ladder = [studies[paper_name(bits)]["bound"] for bits in (*PAPER_BITS, 0)]
    quantized = ", ".join(f"{bound:.2f}" for bound in ladder[:-1])
    excess = ladder[-2] / ladder[-1] - 1
    claim(
        f"8 bits is close to raw (within {_CLOSE:.0%})", excess <= _CLOSE, f"{excess:.1%} above raw"
    )
    claim(
        "The bound falls towards raw with each bit",
        all(coarse > fine for coarse, fine in pairwise(ladder)),
        f"{quantized} m at 4 to 8 bits; raw {ladder[-1]:.2f} m",
    )
    cases = (8, "conditional"), (8, "auxiliary"), (0, "conditional")
    ours, theirs, raw = (studies[paper_name(*case)] for case in cases)
    for text, table, key, other in (
        ("FIM traffic between nodes halves", "consensus", "fim_bytes", theirs),
        ("All traffic between nodes halves", "consensus", "bytes", theirs),
        ("Sensors send under half the bits of raw doubles", "sensors", "bits", raw),
    ):
        mine = ours[table][key]
        before = other[table][key]
        share = mine / before if before else 1.0
        unit = key.removeprefix("fim_")
        claim(text, share <= 0.5, f"{mine:,} {unit} against {before:,} ({share:.1%})")
    return claims
