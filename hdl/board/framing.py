"""The messages of `spec.link`, to and from bytes."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.crc.catalog import CRC16_IBM_3740
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.lib.pipeline import register
from flowsketch.spec.link import CRC_BYTES, END, ESCAPE, ESCAPED_END, ESCAPED_ESCAPE, REQUEST

PART = data.StructLayout({"data": 8, "last": 1})


class Deframer(wiring.Component):
    """Finds the host's requests in a stream of bytes, and undoes their escapes.

    Ports:
        i: The bytes from the link. One can be taken in every cycle.
        request: The request, while `valid` is high.
        valid: High for one cycle at the end of each message with the right length and CRC. Any
            other message is dropped.

    Latency:
        `valid` is high in the same cycle as the END byte that closes the request.

    When controls coincide:
        END always closes a message, even straight after an ESCAPE.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "i": In(stream.Signature(8, always_ready=True)),
                "request": Out(REQUEST),
                "valid": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.crc = crc = CRC16_IBM_3740(data_width=8).create()
        length = REQUEST.size // 8 + CRC_BYTES
        octets, count, escaped = Signal(8 * length), Signal(range(length + 2)), Signal()
        raw = self.i.payload
        m.d.comb += [
            crc.data.eq(Mux(escaped, Mux(raw == ESCAPED_END, END, ESCAPE), raw)),
            crc.start.eq(count == 0),
            self.request.eq(octets),
        ]
        with m.If(self.i.valid):
            m.d.sync += escaped.eq(raw == ESCAPE)
            with m.If(raw == END):
                m.d.comb += self.valid.eq((count == length) & crc.match_detected)
                m.d.sync += count.eq(0)
            with m.Elif((raw != ESCAPE) & (count <= length)):
                m.d.comb += crc.valid.eq(1)
                m.d.sync += [octets.eq(Cat(octets[8:], crc.data)), count.eq(count + 1)]
        return m


class Serialiser(wiring.Component):
    """Gives the first `length` bytes of each word, low byte first.

    Ports:
        i: The words. Each has its `octets`, and a `length` of at least one.
        o: The bytes, with `last` set on the last one of each word.

    Latency:
        A word's first byte is offered in the cycle after the word is taken.

    When controls coincide:
        No word is taken while a byte is on offer, so `o` is idle for a cycle between words.
    """

    def __init__(self, most: int) -> None:
        word = data.StructLayout({"octets": 8 * most, "length": range(most + 1)})
        super().__init__({"i": In(stream.Signature(word)), "o": Out(stream.Signature(PART))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        word = Signal.like(self.i.payload, reset_less=True)
        m.d.comb += [
            self.i.ready.eq(~self.o.valid),
            self.o.payload.data.eq(word.octets),
            self.o.payload.last.eq(word.length == 1),
        ]
        with m.If(~self.o.valid):
            m.d.sync += [word.eq(self.i.payload), self.o.valid.eq(self.i.valid)]
        with m.Elif(self.o.ready):
            m.d.sync += [word.octets.eq(word.octets[8:]), word.length.eq(word.length - 1)]
            m.d.sync += self.o.valid.eq(~self.o.payload.last)
        return m


class Framer(wiring.Component):
    """Numbers, checksums and escapes whole messages.

    Ports:
        replies: The bytes of the replies to requests, with `last` set at the end of each.
        events: The bytes of the cores' results, likewise.
        o: The bytes for the link. A message is END, its number, its bytes, their CRC and END.
        sent: The count of messages. A message's number is the low byte of this.

    Latency:
        When nothing is being sent, the opening END is offered two cycles after a message's first
        byte is. From then on, it moves at most one byte of the message every two cycles.

    When controls coincide:
        If a reply and an event both wait, the reply goes first. A message that has begun is never
        interrupted.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "replies": In(stream.Signature(PART)),
                "events": In(stream.Signature(PART)),
                "o": Out(stream.Signature(8)),
                "sent": Out(32),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.crc = crc = CRC16_IBM_3740(data_width=8).create()
        replying = Signal()
        octet, offers, delimits = Signal(8), Signal(), Signal()
        after_escape, escaping = Signal(8), Signal()
        takes = offers & ~self.o.valid
        m.d.comb += crc.data.eq(octet)

        with m.If(takes):
            special = octet.matches(END, ESCAPE) & ~delimits
            m.d.sync += [
                self.o.valid.eq(1),
                self.o.payload.eq(Mux(special, ESCAPE, octet)),
                escaping.eq(special),
                after_escape.eq(Mux(octet == END, ESCAPED_END, ESCAPED_ESCAPE)),
            ]
        with m.Elif(self.o.ready):
            m.d.sync += [self.o.valid.eq(escaping), self.o.payload.eq(after_escape), escaping.eq(0)]

        def state(name: str, value: object, then: str, *, delimiter: bool = False) -> None:
            with m.State(name):
                m.d.comb += [octet.eq(value), offers.eq(1), delimits.eq(delimiter)]
                with m.If(takes):
                    m.next = then

        with m.FSM() as fsm:
            with m.State("idle"):
                m.d.comb += crc.start.eq(1)
                m.d.sync += replying.eq(self.replies.valid)
                with m.If(self.replies.valid | self.events.valid):
                    m.next = "open"
            # Opening as well as closing keeps a message apart from any noise before it.
            state("open", END, "number", delimiter=True)
            state("number", self.sent[:8], "body")
            with m.State("body"):
                for source, chosen in ((self.replies, replying), (self.events, ~replying)):
                    with m.If(chosen):
                        m.d.comb += [octet.eq(source.payload.data), offers.eq(source.valid)]
                        m.d.comb += source.ready.eq(~self.o.valid)
                        with m.If(takes & source.payload.last):
                            m.next = "high"
            state("high", crc.crc[8:], "low")
            state("low", crc.crc[:8], "close")
            state("close", END, "idle", delimiter=True)
        m.d.sync += self.sent.eq(
            self.sent + register(m, "closed", takes & fsm.ongoing("high"), reset=True)
        )
        m.d.comb += crc.valid.eq(takes & (fsm.ongoing("number") | fsm.ongoing("body")))
        return m
