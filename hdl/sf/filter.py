"""The rotating counting filters: which flows may have a cell, and what they bring to it."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.lib.counter_rows import CounterRows
from flowsketch.hdl.lib.pipeline import Staged, register, replica
from flowsketch.hdl.lib.rotating import ErasableRam
from flowsketch.hdl.lib.select import Ranking, pick
from flowsketch.hdl.lib.window_clock import SWEEP
from flowsketch.hdl.sf.slots import SlotRows
from flowsketch.hdl.sf.tolerance import TEST_CYCLES, is_steady
from flowsketch.spec.sf import SfParams
from flowsketch.spec.windows import ROWS

# A stage each for every filter's estimate, for those that count, and for their extremes.
_BEFORE_TEST = 3


class Filter(wiring.Component):
    """Counts every packet, and says whether its flow looked steady in the last whole windows.

    Window n counts in filter n % `filters`, and reads the `history` before it. The next is erased.
    Under two-estimates a filter is `SlotRows`, and otherwise `CounterRows`.

    Ports:
        index: The flow's counter in each row.
        tag: The flow's, if counters bear one.
        packet: Counts the flow in the open window's filter.
        ends: The command ends the window, so the next command counts in the next filter.
        clear: The next command is in window 0.
        sweep: The `WindowClock`'s orders, which erase the idle filter, or all of them if clearing.
        tolerance: The most that (max - min) / (max + min) may be, in thousandths.
        min_packets: The least that each of the estimates must be. Zero acts as one.
        passes: The estimates are steady and large enough. Under two-estimates none of them may be
            full, but a flow also passes with the packet that fills its estimate for the open
            window, and with later ones. It is worked out with or without `packet`.
        first_count: The size in the open window, with this packet, of a flow that is admitted. All
            ones if that is unknown.
        estimates: Those for the windows that a cell keeps, or zero where one is full.
        small: The estimate for the open window, without this packet, is under `min_packets`.
        displaces, unplaced: As in `SlotRows`. They take the place of `small` if there are tags.
        stands_for_flow: Of a window's packets with which a flow `passes`, this is the one that
            takes its estimate to `min_packets`, or else fills it. So flows can be counted.

    Latency:
        Each output follows `index` by `latency` cycles.

    When controls coincide:
        With `packet` and `ends`, the packet counts in the window that ends. `clear` wins over
        `ends`. Packets for one counter may be any distance apart.
    """

    def __init__(self, params: SfParams) -> None:
        self._params = params
        counters, widths = params.counter_fold.size, params.register_widths
        self.rams = [
            [ErasableRam(params.slot_layout.size, counters) for _ in range(ROWS)]
            for _ in range(params.filters)
        ]
        self._filters = [
            SlotRows(params.slot_layout, rams) if params.tag_width else CounterRows(rams)
            for rams in self.rams
        ]
        own_ports = (
            {"tag": In(params.tag_width), "displaces": Out(1), "unplaced": Out(1)}
            if params.tag_width
            else {"small": Out(1)}
        )
        self._read = self._filters[0].latency
        self.latency = self._read + _BEFORE_TEST + TEST_CYCLES + 1
        super().__init__(
            {
                "index": In(range(counters)).array(ROWS),
                **dict.fromkeys(("packet", "ends", "clear"), In(1)),
                "sweep": In(SWEEP),
                **{name: In(widths[name]) for name in ("tolerance", "min_packets")},
                **dict.fromkeys(("passes", "stands_for_flow"), Out(1)),
                **own_ports,
                "first_count": Out(params.packets_bits),
                "estimates": Out(data.ArrayLayout(params.counter_bits, len(params.recent))),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, params = Module(), self._params
        turn = Staged(m, "turn", self._ring(m, "open", self.ends, self.clear, 0))
        counts = Staged(m, "counts", Mux(self.packet, turn[0], 0))[self._read]
        # The sweep after window 0 erases the filter of window 2.
        erased = self._ring(m, "erased", self.sweep.start, self.sweep.clearing, 1)
        for number, (rows, rams) in enumerate(zip(self._filters, self.rams, strict=True)):
            m.submodules[f"filter{number}"] = rows
            m.d.comb += rows.count.eq(counts[number])
            for row, ram in enumerate(rams):
                m.d.comb += [
                    rows.addr[row].eq(self.index[row]),
                    ram.sweep.eq(self.sweep),
                    ram.lent.eq(erased[number] | self.sweep.clearing),
                ]

        estimates = self._in_slots(m) if params.tag_width else [f.least for f in self._filters]
        now = turn[self._read + 1]
        so_far, *sizes = (
            register(m, f"size{ago}", pick(now.rotate_right(ago), estimates))
            for ago in range(1 + params.history)
        )
        low = register(m, "low", Ranking(sizes).of_least(sizes))
        high = register(m, "high", Ranking([~size for size in sizes]).of_least(sizes))
        wanted = self.min_packets
        least = register(m, "least", Mux(wanted[len(low) :].any(), -1, wanted)[: len(low)])
        enough = Staged(m, "enough", low.any() & (low >= least))[TEST_CYCLES]
        steady = enough & is_steady(m, high, low, self.tolerance)
        wanted = register(m, "wanted", least | (least == 0))
        reaches = Staged(m, "reaches", register(m, "with_this", so_far + 1) == wanted)[TEST_CYCLES]
        if params.recent:
            self._hand_over(m, steady, reaches, so_far, sizes)
        else:
            m.d.sync += self.small.eq(Staged(m, "small", so_far < wanted)[TEST_CYCLES + 1])
            # A full counter may stand for any number. The record table has the last word.
            m.d.sync += [self.passes.eq(steady), self.stands_for_flow.eq(reaches)]
            m.d.comb += self.first_count.eq(1)
        return m

    def _in_slots(self, m: Module) -> list[Value]:
        """The flow's size in each filter."""
        tag = Staged(m, "tag", self.tag)[self._read - 1]
        for number, rows in enumerate(self._filters):
            m.d.comb += rows.tag.eq(replica(m, f"tag{number}", tag))
        for name in ("displaces", "unplaced"):
            in_any = Cat(getattr(rows, name) for rows in self._filters).any()
            m.d.comb += getattr(self, name).eq(
                Staged(m, name, in_any, self._read + 1)[self.latency]
            )
        return [rows.size for rows in self._filters]

    def _hand_over(
        self, m: Module, steady: Value, reaches: Value, so_far: Value, sizes: list[Signal]
    ) -> None:
        """`steady` and `reaches` come `TEST_CYCLES` + 1 cycles after the sizes."""
        full, tested = self._params.full_estimate, TEST_CYCLES + 1
        known = [size < full for size in sizes]
        steady &= Staged(m, "known", Cat(known).all())[tested]
        large = Staged(m, "large", so_far >= full - 1)[tested]
        uncounted = Staged(m, "uncounted", so_far >= full)[tested]
        estimates = Cat(Mux(sure, size, 0) for sure, size in zip(known, sizes, strict=True))
        first_count = Mux(steady, 1, Mux(uncounted, 2**self._params.packets_bits - 1, full))
        m.d.sync += [
            self.passes.eq(steady | large),
            self.stands_for_flow.eq(Mux(steady, reaches, ~uncounted)),
        ]
        m.d.comb += [
            self.first_count.eq(register(m, "counted", first_count)),
            self.estimates.eq(Staged(m, "estimates", estimates)[tested + 1]),
        ]

    def _ring(self, m: Module, name: str, advance: Value, restart: Value, first: int) -> Signal:
        ring = Signal(len(self._filters), name=name, init=1 << first)
        with m.If(restart):
            m.d.sync += ring.eq(ring.init)
        with m.Elif(advance):
            m.d.sync += ring.eq(Cat(ring[-1], ring))
        return ring
