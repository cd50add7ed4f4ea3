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
    raw_gap = _gap_between_methods(bounds, 0)
    quantized_gap = _gap_between_methods(bounds, 8)
    by_bits = [studies[paper_name(bits)]["bound"] for bits in PAPER_BITS]
    raw_bound = studies[paper_name(0)]["bound"]
    excess = by_bits[-1] / raw_bound - 1
    listed = ", ".join(f"{bound:.2f}" for bound in by_bits)

    conditional = studies[paper_name(8)]
    auxiliary = studies[paper_name(8, "auxiliary")]
    raw = studies[paper_name(0)]
    return [
        _claim(
            f"The two methods overlap (within {_OVERLAP:.0%})",
            holds=max(raw_gap, quantized_gap) <= _OVERLAP,
            measured=f"{raw_gap:.2%} apart on average raw, {quantized_gap:.2%} at 8 bits",
        ),
        _claim(
            f"8 bits is close to raw (within {_CLOSE:.0%})",
            holds=excess <= _CLOSE,
            measured=f"{excess:.1%} above raw",
        ),
        _claim(
            "The bound falls towards raw with each bit",
            holds=all(coarse > fine for coarse, fine in pairwise([*by_bits, raw_bound])),
            measured=f"{listed} m at 4 to 8 bits; raw {raw_bound:.2f} m",
        ),
        _halves(
            "FIM traffic between nodes halves",
            sent=conditional["consensus"]["fim_bytes"],
            before=auxiliary["consensus"]["fim_bytes"],
            unit="bytes",
        ),
        _halves(
            "All traffic between nodes halves",
            sent=conditional["consensus"]["bytes"],
            before=auxiliary["consensus"]["bytes"],
            unit="bytes",
        ),
        _halves(
            "Sensors send under half the bits of raw doubles",
            sent=conditional["sensors"]["bits"],
            before=raw["sensors"]["bits"],
            unit="bits",
        ),
    ]


def _gap_between_methods(bounds: Mapping[str, Floats], bits: int) -> float:
    """Relative to the auxiliary method's bound, in the mean over the steps."""
    ratio = bounds[paper_name(bits)] / bounds[paper_name(bits, "auxiliary")]
    return float(np.abs(ratio - 1).mean())


def _halves(text: str, *, sent: int, before: int, unit: str) -> dict[str, object]:
    share = sent / before if before else 1.0
    measured = f"{sent:,} {unit} against {before:,} ({share:.1%})"
    return _claim(text, holds=share <= 0.5, measured=measured)


def _claim(text: str, *, holds: bool, measured: str) -> dict[str, object]:
    return {"claim": text, "holds": holds, "measured": measured}
