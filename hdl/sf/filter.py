"""The rotating counting filters: which flows looked steady in the last three windows."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.lib.counter_rows import CounterRows
from flowsketch.hdl.lib.pipeline import Staged, register
from flowsketch.hdl.lib.rotating import ErasableRam
from flowsketch.hdl.lib.select import Ranking, pick
from flowsketch.hdl.lib.window_clock import SWEEP
from flowsketch.hdl.sf.tolerance import TEST_CYCLES, is_steady
from flowsketch.spec.sf import FILTERS, HISTORY, SfParams
from flowsketch.spec.windows import ROWS

# A stage each for every filter's estimate, for the three that count, and for their extremes.
_BEFORE_TEST = 3


class Filter(wiring.Component):
    """Counts every packet, and says whether its flow looked steady in the last three windows.

    Window n counts in filter n % FILTERS, and reads the three before it. The fifth is erased.

    Ports:
        index: The flow's counter in each row.
        packet: Counts the flow in the open window's filter.
        ends: The command ends the window, so the next command counts in the next filter.
        clear: The next command is in window 0.
        sweep: The `WindowClock`'s orders, which erase the idle filter, or all of them if clearing.
        tolerance: The most that (max - min) / (max + min) may be, in thousandths.
        min_packets: The least that each of the three estimates must be. Zero acts as one.
        passes: The estimates are steady and large enough. It is worked out with or without
            `packet`.

    Latency:
        `passes` follows `index` by `latency` cycles.

    When controls coincide:
        With `packet` and `ends`, the packet counts in the window that ends. `clear` wins over
        `ends`. Packets for one counter may be any distance apart.
    """

    def __init__(self, params: SfParams) -> None:
        counters, widths = params.counter_fold.size, params.register_widths
        self.rams = [
            [ErasableRam(params.counter_bits, counters) for _ in range(ROWS)]
            for _ in range(FILTERS)
        ]
        self._filters = [CounterRows(rams) for rams in self.rams]
        self._read = self._filters[0].latency
        self.latency = self._read + _BEFORE_TEST + TEST_CYCLES + 1
        super().__init__(
            {
                "index": In(range(counters)).array(ROWS),
                **dict.fromkeys(("packet", "ends", "clear"), In(1)),
                "sweep": In(SWEEP),
                **{name: In(widths[name]) for name in ("tolerance", "min_packets")},
                "passes": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        turn = Staged(m, "turn", _ring(m, "open", self.ends, self.clear, 0))
        counts = Staged(m, "counts", Mux(self.packet, turn[0], 0))[self._read]
        # The sweep after window 0 erases the filter of window 2.
        erased = _ring(m, "erased", self.sweep.start, self.sweep.clearing, 1)
        for number, (rows, rams) in enumerate(zip(self._filters, self.rams, strict=True)):
            m.submodules[f"filter{number}"] = rows
            m.d.comb += rows.count.eq(counts[number])
            for row, ram in enumerate(rams):
                m.d.comb += [
                    rows.addr[row].eq(self.index[row]),
                    ram.sweep.eq(self.sweep),
                    ram.lent.eq(erased[number] | self.sweep.clearing),
                ]

        estimates, now = [rows.least for rows in self._filters], turn[self._read + 1]
        sizes = [
            register(m, f"size{ago}", pick(now.rotate_right(ago), estimates))
            for ago in range(1, HISTORY + 1)
        ]
        low = register(m, "low", Ranking(sizes).of_least(sizes))
        high = register(m, "high", Ranking([~size for size in sizes]).of_least(sizes))
        # A saturated counter may stand for any number. The record table has the last word.
        wanted = self.min_packets
        least = register(m, "least", Mux(wanted[len(low) :].any(), -1, wanted)[: len(low)])
        enough = Staged(m, "enough", low.any() & (low >= least))[TEST_CYCLES]
        m.d.sync += self.passes.eq(enough & is_steady(m, high, low, self.tolerance))
        return m


def _ring(m: Module, name: str, advance: Value, restart: Value, first: int) -> Signal:
    ring = Signal(FILTERS, name=name, init=1 << first)
    with m.If(restart):
        m.d.sync += ring.eq(ring.init)
    with m.Elif(advance):
        m.d.sync += ring.eq(Cat(ring[-1], ring))
    return ring
