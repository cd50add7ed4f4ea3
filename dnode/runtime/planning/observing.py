"""How a kind's sensors observe. This is the one place that chooses a kind of observation."""

from collections.abc import Iterator

import numpy as np

from dnode.common.arrays import Flags, Floats
from dnode.inputs.tables import SensorTable
from dnode.method.models.visibility import Visibility
from dnode.method.sensing.bank import Bank
from dnode.method.sensing.cells import CellModel
from dnode.method.sensing.observation import ObservationModel
from dnode.method.sensing.scans import ScanModel
from dnode.runtime.planning.kinds import Kind

# The keys that may have another value for each output.
_BY_OUTPUT = ("sigma_per_m", "correlated", "correlation_time", "bits", "range", "thresholds")


def observation_models(
    kind: Kind, of_kind: Flags, table: SensorTable, visibility: Visibility, emission_slot: int
) -> Iterator[ObservationModel]:
    """For the table's sensors `of_kind`. Those that have their own bits get models of their own."""
    given = table.sigma[:, : len(kind.outputs)]
    sigma = np.where(np.isnan(given), kind.each("sigma"), given)
    alike = _outputs_are_alike(kind, sigma)

    def bank(output: int | None, members: Flags, own_bits: int | None) -> Bank:
        """Of one output, or of all those of a user's model."""
        first = output or 0
        likelihood = kind.likelihood(first, own_bits)
        noise = sigma[:, first].copy()
        correlated, correlation_time = kind.correlation(first)
        return Bank(
            model=kind.model(output, visibility.space, emission_slot),
            likelihood=likelihood,
            visibility=visibility,
            members=members,
            sigma=noise,
            first=first,
            correlated=correlated,
            correlation_time=correlation_time,
            smooth=not kind.user and likelihood.quantizer.is_smooth(noise[members].min()),
            detection=kind.keys.detection,
        )

    outputs = range(len(kind.outputs))
    for bits in np.unique(table.bits[of_kind]).tolist():
        members = of_kind & (table.bits == bits)
        own_bits = None if bits < 0 else bits
        if clutter := kind.clutter(own_bits):
            yield ScanModel(tuple(bank(output, members, own_bits) for output in outputs), clutter)
        elif kind.user and alike:  # then one call of the user's model serves all its outputs
            yield CellModel((bank(None, members, own_bits),))
        else:
            for output in outputs:
                yield CellModel((bank(output, members, own_bits),))


def _outputs_are_alike(kind: Kind, sigma: Floats) -> bool:
    settings = (set(kind.each(key)) for key in _BY_OUTPUT)
    return bool((sigma == sigma[:, :1]).all()) and all(len(values) == 1 for values in settings)
