"""L2: counters for the packets that a flow sends beyond L1, or for its byte count's carries."""

from amaranth import Module, Mux
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.lib.counting import CountingMemory
from flowsketch.hdl.lib.epochs import IN_TURN, Epochs
from flowsketch.hdl.lib.pipeline import Staged, register
from flowsketch.spec.air import AirParams


class L2(wiring.Component):
    """One counter for each flow that L1 has given a place.

    L1 hands out the places in order, and the place past the end once there are none left.

    Ports:
        place: The counter to read, and to raise or wipe.
        parity: That of the step's epoch.
        resident: The step's flow has outgrown L1. Without it, all outputs are zero.
        packet: Adds one to the counter of a resident flow, unless the counter has saturated.
        wipe: Zeroes the counter, and the one at the same offset in every other bank.
        count: The counter before this step. It is zero for the place past the end.
        grew: This step added one to the counter.
        homeless: The flow is resident, but its place is the one past the end.

    Latency:
        All outputs follow the inputs by `latency` cycles. A new step may come in every cycle.

    When controls coincide:
        `packet` and `wipe` must not be raised together. Packets for one place may be any distance
        apart, but wipes are not forwarded (see `CountingMemory`).
    """

    def __init__(self, params: AirParams, epochs: Epochs = IN_TURN) -> None:
        self._epochs = epochs
        self._places = params.tables.l2_buckets
        depth = epochs.depth(self._places)
        self.sizes = CountingMemory(params.l2_word_bits, depth, params.l2_steps)
        self.latency = self.sizes.latency + 1
        super().__init__(
            {
                "place": In(range(self._places + 1)),
                "parity": In(1),
                "resident": In(1),
                "packet": In(1),
                "wipe": In(1),
                "count": Out(params.l2_word_bits),
                "grew": Out(1),
                "homeless": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.sizes = sizes = self.sizes
        update, past_the_end = sizes.latency, self.place == self._places
        absent = Staged(m, "absent", ~self.resident | past_the_end)
        m.d.comb += [
            sizes.addr.eq(self._epochs.address(self.place, self.parity)),
            sizes.count.eq(self.packet & ~absent[0]),
            sizes.wipe.eq(Staged(m, "wipe", self.wipe)[update]),
            self.count.eq(register(m, "before", Mux(absent[update], 0, sizes.old))),
            self.grew.eq(register(m, "raised", sizes.grows)),
            self.homeless.eq(Staged(m, "homeless", self.resident & past_the_end)[self.latency]),
        ]
        return m
