"""The self-test's traffic, as a PHY would give it."""

from amaranth import Array, Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.crc.catalog import CRC32_ETHERNET
from amaranth.lib.wiring import In, Out

from flowsketch.spec.link import SELF_TEST
from flowsketch.spec.self_test import FIRST_STATE, FLOW_MASKS, frame_fields, next_state

_PREAMBLE = [0x55] * 7 + [0xD5]
_FCS_BYTES, _GAP_BYTES = 4, 12


class FrameMaker(wiring.Component):
    """Sends the frames of `spec.self_test`, back to back, each with its preamble and FCS.

    Ports:
        order: While it is `on`, frames are sent until there have been `frames` of them.
        bytewide: A cycle carries a byte, and not a nibble.
        valid, data: As a PHY's `rx_dv` and `rx_data`.

    Latency:
        A frame begins within four cycles of its being ordered.

    When controls coincide:
        Without `on`, it stops at once, and will start again from the first frame.
    """

    def __init__(self) -> None:
        super().__init__(
            {"order": In(SELF_TEST), "bytewide": In(1), "valid": Out(1), "data": Out(8)}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.crc = crc = CRC32_ETHERNET(data_width=8).create()
        state, sent = Signal(32, init=FIRST_STATE), Signal.like(self.order.frames)
        flow, wanted, second_nibble = Signal(16), Signal(), Signal()
        octets = [*_PREAMBLE, *(o for field in frame_fields(flow, sent).values() for o in field)]
        burst = len(octets) + _FCS_BYTES
        place = Signal(range(burst + _GAP_BYTES))
        m.d.sync += [
            flow.eq(state[2:] & Array(FLOW_MASKS)[state[:2]]),
            wanted.eq(sent < self.order.frames),
            second_nibble.eq(~second_nibble & ~self.bytewide),
        ]

        # A byte is looked up one step before it is sent, which gives the CRC a cycle of its own.
        octet, sending, summed, checking = Signal(8), Signal(), Signal(), Signal()
        which = Signal(range(_FCS_BYTES))
        m.d.comb += [crc.data.eq(octet), crc.start.eq(~sending)]
        with m.If(second_nibble):
            m.d.sync += self.data.eq(self.data[4:])
        with m.Else():
            m.d.comb += crc.valid.eq(summed)
            moves = place.any() | wanted
            m.d.sync += [
                place.eq(place + moves),
                octet.eq(Array(map(_as_byte, octets))[place]),
                sending.eq(moves & (place < burst)),
                summed.eq((place >= len(_PREAMBLE)) & (place < len(octets))),
                checking.eq(place >= len(octets)),
                which.eq(place - len(octets)),
                self.valid.eq(sending),
                self.data.eq(Mux(checking, crc.crc.word_select(which, 8), octet)),
            ]
            with m.If(place == burst):
                m.d.sync += [state.eq(next_state(state)), sent.eq(sent + 1)]
            with m.If(place == burst + _GAP_BYTES - 1):
                m.d.sync += place.eq(0)
        with m.If(~self.order.on):
            m.d.sync += [state.eq(FIRST_STATE), Cat(sent, place, wanted, sending).eq(0)]
        return m


def _as_byte(octet: Value | int) -> Value:
    return Const(octet, 8) if isinstance(octet, int) else octet[:8]
