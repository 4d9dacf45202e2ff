"""Eight data bits, no parity, one stop bit."""

from amaranth import Cat, Module, Signal
from amaranth.lib import cdc, stream, wiring
from amaranth.lib.wiring import In, Out

_BITS = 10  # with start and stop


class Uart(wiring.Component):
    """A serial port whose bits last `divisor` cycles.

    Ports:
        rx: The line in, which is high when idle. It is synchronised here.
        tx: The line out, straight from a register.
        received: Each byte that arrives, for one cycle. A byte with no stop bit is dropped, so the
            CRC of its message fails.
        send: The bytes to send.

    Latency:
        A byte is on `received` about three cycles after the middle of its stop bit. A start bit
        begins in the cycle after `send` takes its byte, and the next byte can be taken ten bits
        later.

    When controls coincide:
        The two directions are independent. A start bit that is over before its middle is ignored.
    """

    def __init__(self, divisor: int) -> None:
        self._divisor = divisor
        super().__init__(
            {
                "rx": In(1, init=1),
                "tx": Out(1, init=1),
                "received": Out(stream.Signature(8, always_ready=True)),
                "send": In(stream.Signature(8)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        self._receive(m)
        self._transmit(m)
        return m

    def _receive(self, m: Module) -> None:
        line, wait, left = Signal(init=1), Signal(range(self._divisor)), Signal(range(_BITS + 1))
        m.submodules.rx_cdc = cdc.FFSynchronizer(self.rx, line, init=1)
        m.d.sync += [self.received.valid.eq(0), wait.eq(wait - 1)]
        with m.If(left == 0):
            m.d.sync += [wait.eq(self._divisor // 2 - 1), left.eq(_BITS * ~line)]
        with m.Elif(wait == 0):
            m.d.sync += [wait.eq(self._divisor - 1), left.eq(left - 1)]
            with m.If((left == _BITS) & line):
                m.d.sync += left.eq(0)  # a glitch, not a start bit
            with m.Elif(left == 1):
                m.d.sync += self.received.valid.eq(line)
            with m.Else():
                m.d.sync += self.received.payload.eq(Cat(self.received.payload[1:], line))

    def _transmit(self, m: Module) -> None:
        bits, wait, left = Signal(8), Signal(range(self._divisor)), Signal(range(_BITS))
        m.d.comb += self.send.ready.eq((wait == 0) & (left == 0))
        with m.If(wait != 0):
            m.d.sync += wait.eq(wait - 1)
        with m.Elif(left != 0):
            m.d.sync += [Cat(self.tx, bits).eq(Cat(bits, 1)), left.eq(left - 1)]
            m.d.sync += wait.eq(self._divisor - 1)
        with m.Elif(self.send.valid):
            m.d.sync += [self.tx.eq(0), bits.eq(self.send.payload), left.eq(_BITS - 1)]
            m.d.sync += wait.eq(self._divisor - 1)
