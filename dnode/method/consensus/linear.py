"""Average consensus by a planned schedule, with full or quantized messages.

In round k, node i takes a step towards its neighbours j, along links of weight w_ij:

    d_i = momentum_k d_i + gain_k sum of w_ij (x_j - x_i),    x_i = x_i + d_i.

With a gain of 1 and no momentum this is the linear iteration of Xiao and Boyd (2004). The weights
are symmetric, so every round keeps the sum, and each x_i tends to the mean.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike

from dnode.common.arrays import Floats
from dnode.method.consensus.codec import Codec
from dnode.method.consensus.radio import Conversation, Radio
from dnode.method.consensus.schedules import Schedule
from dnode.method.kernels.mixing import mix


class LinearConsensus:
    """A `Sum` with messages of `width` numbers. `weights` are the w_ij of this node's links."""

    def __init__(
        self,
        radio: Radio,
        nodes: int,
        schedule: Schedule,
        weights: Floats,
        width: int,
        fim_bits: int = 0,
        dtype: DTypeLike = np.float64,
    ) -> None:
        self._radio = radio
        self._nodes = nodes
        self._weights = weights
        self._rounds = list(zip(schedule.gains.tolist(), schedule.momenta.tolist(), strict=True))
        self._box = radio.mailbox(width, dtype, fim_bits=fim_bits)
        # The kernel works in the mailbox itself, with all runs in one row.
        size = self._box.outgoing.size
        self._value = self._box.outgoing.ravel()
        self._heard = self._box.incoming.reshape(len(weights), size)
        self._change = np.empty(size)

    def sum(
        self, values: Floats, centre: Floats, trace: Callable[[Floats], None] | None = None
    ) -> Conversation[Floats]:
        box = self._box
        value = self._value
        box.outgoing[:] = values
        self._change[:] = 0.0
        deliveries = self._radio.deliveries(len(self._rounds)) if self._radio.faulty else None
        for index, (gain, momentum) in enumerate(self._rounds):
            yield box
            if deliveries is not None:  # a neighbour that was not heard adds no term
                np.copyto(box.incoming, box.outgoing, where=~deliveries[index, :, :, None])
            mix(value, self._change, value, self._heard, self._weights, gain, momentum)
            if trace:
                trace(self._nodes * box.outgoing)
        return self._nodes * box.outgoing


class QuantizedConsensus(LinearConsensus):
    """Both ends of a link keep the same public copy of the sender's value.

    A message corrects that copy. So quantization errors do not pile up, and they shrink with
    the corrections as the nodes converge. A sum's opening message also has the sender's centre,
    about which its numbers are written.
    """

    def __init__(
        self,
        radio: Radio,
        nodes: int,
        schedule: Schedule,
        weights: Floats,
        codec: Codec,
        fim_width: int = 0,
    ) -> None:
        fim_bits = codec.bits * fim_width
        opening_size = codec.size + np.float64().itemsize * codec.centre_size
        super().__init__(radio, nodes, schedule, weights, codec.size, fim_bits, np.uint8)
        self._codec = codec
        self._opening = radio.mailbox(opening_size, np.uint8, fim_bits=fim_bits)

    def sum(
        self, values: Floats, centre: Floats, trace: Callable[[Floats], None] | None = None
    ) -> Conversation[Floats]:
        codec = self._codec
        links = len(self._weights)
        value = values.copy()
        change = np.zeros(values.size)
        public = np.zeros((1 + links, *values.shape))  # this node's, then its neighbours'
        centres = np.empty((1 + links, *centre.shape))
        self._opening.outgoing[:, codec.size :] = np.ascontiguousarray(centre).view(np.uint8)
        for index, (gain, momentum) in enumerate(self._rounds):
            box = self._opening if index == 0 else self._box
            box.outgoing[:, : codec.size] = codec.encode(value - public[0], centre)
            yield box
            messages = np.concatenate([box.outgoing[None], box.incoming])
            if index == 0:
                centres[:] = messages[..., codec.size :].copy().view(np.float64)
            public += codec.decode(messages[..., : codec.size], centres)
            flat = public.reshape(1 + links, -1)
            mix(value.ravel(), change, flat[0], flat[1:], self._weights, gain, momentum)
            if trace:
                trace(self._nodes * value)
        return self._nodes * value
