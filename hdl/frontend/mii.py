"""The receiving half of a MAC, on the PHY's clock."""

from amaranth import Cat, Const, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.crc.catalog import CRC32_ETHERNET
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.lib.pipeline import register

OCTET = data.StructLayout({"data": 8, "last": 1, "bad": 1})
_DELIMITER = 0xD  # the nibble that ends the preamble
_FCS_BYTES = 4


class MiiReceiver(wiring.Component):
    """Gives each frame without its preamble and FCS.

    Args:
        gigabit: It is for a GMII, and has the port `bytewide`.

    Ports:
        rx_dv: The PHY's data valid, which is high for a whole burst.
        rx_er: The PHY's receive error.
        rx_data: One nibble, the low one of each byte first. A GMII has four more bits.
        bytewide: The link is at 1,000 Mb/s, so each cycle brings a whole byte.
        o: The frame's bytes, which cannot be held back. The `last` one is `bad` if the FCS is
            wrong, the frame has nothing before its FCS, or the PHY raised `rx_er`. Every burst on
            the wire gives at least that one byte.

    Latency:
        A byte is given two cycles after the high nibble of the fifth byte behind it. The last byte
        is given two cycles after `rx_dv` falls.

    When controls coincide:
        `rx_er` counts only while `rx_dv` is high, and that includes the preamble.
    """

    def __init__(self, *, gigabit: bool = False) -> None:
        self._gigabit = gigabit
        super().__init__(
            {
                "rx_dv": In(1),
                "rx_er": In(1),
                "rx_data": In(8 if gigabit else 4),
                **({"bytewide": In(1)} if gigabit else {}),
                "o": Out(stream.Signature(OCTET, always_ready=True)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.crc = crc = CRC32_ETHERNET(data_width=8).create()
        valid, error = register(m, "valid", self.rx_dv), register(m, "error", self.rx_er)
        bits = register(m, "bits", self.rx_data)
        bytewide = self.bytewide if self._gigabit else Const(0)
        octet = Mux(bytewide, bits, Cat(register(m, "low", bits[:4]), bits[:4]))
        # Only the frame's end shows which bytes were its FCS, and which one was its last.
        waiting, filled = Signal(8 * (_FCS_BYTES + 1)), Signal(_FCS_BYTES + 1)
        in_frame, high_nibble, had_error, in_burst = Signal(), Signal(), Signal(), Signal()

        m.d.comb += [crc.data.eq(octet), crc.start.eq(~in_frame)]
        m.d.sync += [
            self.o.valid.eq(0),
            self.o.payload.data.eq(waiting[:8]),
            self.o.payload.last.eq(~valid),
            self.o.payload.bad.eq(~valid & (had_error | ~crc.match_detected | ~filled.all())),
            in_burst.eq(valid),
            had_error.eq(valid & (had_error | error)),
        ]
        with m.If(~valid):
            # A nibble left over is dropped, as IEEE 802.3 asks.
            m.d.sync += [self.o.valid.eq(in_burst), in_frame.eq(0), high_nibble.eq(0), filled.eq(0)]
        with m.Elif(~in_frame):
            m.d.sync += in_frame.eq(octet[4:] == _DELIMITER)
        with m.Else():
            m.d.sync += high_nibble.eq(~high_nibble)
            with m.If(high_nibble | bytewide):
                m.d.comb += crc.valid.eq(1)
                m.d.sync += [
                    self.o.valid.eq(filled.all()),
                    waiting.eq(Cat(waiting[8:], octet)),
                    filled.eq(Cat(1, filled)),
                ]
        return m
