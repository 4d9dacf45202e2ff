"""The signed counter rows, which take recorded packets in turn."""

from amaranth import Cat, Module, Mux, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.lib.epochs import IN_TURN, Epochs
from flowsketch.hdl.lib.forwarding import ForwardingMemory
from flowsketch.hdl.lib.pipeline import register
from flowsketch.hdl.lib.select import choose
from flowsketch.spec.fea import ROWS, FeaParams


class SignedRows(wiring.Component):
    """Adds one to, or takes one from, a counter in the row whose turn it is.

    Ports:
        index: The address of the flow's counter in each row.
        records: Counts the packet, and passes the turn to the next row. A counter that has reached
            its limit, either way, stays there.
        downward: For each row, whether the flow counts down.
        wipe: Zeroes the counters, and those at the same offsets in every other bank.
        restart: Gives the turn back to the first row.
        threshold: The sampled size that earns a label. Each row's share is half, rounded up.
        seen: The counters as they were before this step.
        large: The packet took its counter to the row's share or beyond, in the flow's direction. It
            means nothing for a step without `records`.

    Latency:
        `index` comes `latency` cycles before `records`, `downward`, `wipe` and `restart`. `seen`
        comes one cycle after those, and `large` three cycles after them.

    When controls coincide:
        `records` and `wipe` must not be raised together. Packets for one counter may be any
        distance apart, but wipes are not forwarded (see `ForwardingMemory`).
    """

    def __init__(self, params: FeaParams, epochs: Epochs = IN_TURN) -> None:
        self._limit, bits = params.counter_max, params.counter_bits
        depth = epochs.depth(params.counter_fold.size)
        self.rows = [ForwardingMemory(bits, depth) for _ in range(ROWS)]
        self.latency = self.rows[0].latency - 1
        super().__init__(
            {
                "index": In(range(depth)).array(ROWS),
                "records": In(1),
                "downward": In(ROWS),
                "wipe": In(1),
                "restart": In(1),
                "threshold": In(params.register_widths["label_threshold"]),
                "seen": Out(signed(bits)).array(ROWS),
                "large": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        turn = Signal(range(ROWS))
        with m.If(self.restart):
            m.d.sync += turn.eq(0)
        with m.Elif(self.records):
            m.d.sync += turn.eq(turn + 1)
        wipe, downward = register(m, "wipes", self.wipe), register(m, "down", self.downward)
        oriented = []
        for number, row in enumerate(self.rows):
            m.submodules[f"row{number}"] = row
            counts = register(m, f"counts{number}", self.records & (turn == number))
            old, down = row.old.as_signed(), downward[number]
            m.d.comb += [
                row.addr.eq(self.index[number]),
                row.new.eq(old + Cat(1, down).as_signed()),
                row.write.eq(counts & ~old.matches(self._limit, -self._limit)),
                row.wipe.eq(wipe),
                self.seen[number].eq(old),
            ]
            oriented.append(Cat(row.old ^ down.replicate(len(old)), down))

        # Inverting gives one less than negating would, so a flow that counts down has a lower bar.
        share = register(m, "share", (self.threshold + 1) >> 1)
        bars = [register(m, f"bar{down}", (share - 1 - down).as_signed()) for down in range(2)]
        chosen = choose(register(m, "row_used", turn), oriented)
        before = register(m, "before", chosen[:-1].as_signed())
        bar = register(m, "bar", Mux(chosen[-1], bars[1], bars[0]))
        m.d.sync += self.large.eq(before >= bar)
        return m
