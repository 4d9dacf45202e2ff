"""Ethernet frames to headers, at a frame every clock."""

from collections.abc import Sequence

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import Member, Out

from flowsketch.hdl.frontend.collector import HEAD_BYTES, Collector
from flowsketch.hdl.lib.axi import stream_ports
from flowsketch.hdl.lib.pipeline import Staged, register
from flowsketch.hdl.lib.result_queue import ResultQueue
from flowsketch.hdl.lib.select import all_of, choose
from flowsketch.spec import protocols
from flowsketch.spec.flow import DUAL_KEY, TCP, UDP
from flowsketch.spec.probe import Outcome, header_layout

SHORTEST_FRAME = 60
_TYPE_AT, _MOST_TAGS = 12, 2
_IP_BYTES = HEAD_BYTES - (_TYPE_AT + 2 + 4 * _MOST_TAGS)
_MOST_EXTENSIONS = 4
# UDP's header and RTP's.
_TRANSPORT_BYTES = 20
_LAST_IPV4_START, _LAST_START = 15, (_IP_BYTES - _TRANSPORT_BYTES) // 4

# How far the walk through a packet's headers has come.
_WALK = data.StructLayout(
    {
        "outcome": Outcome,
        "ipv6": 1,
        "start": 10,  # of the next header, in words of four bytes
        "proto": 8,
        "later_fragment": 1,
        "end": 8,  # bytes of the packet that are both declared and there
    }
)


def frame_ports(width: int) -> dict[str, Member]:
    return stream_ports("s_axis", tdata=width, tkeep=width // 8, tlast=1, tuser=1)


def _number(octets: Sequence[Value], at: int, length: int = 2) -> Value:
    return Cat(octets[at + n] for n in reversed(range(length)))


class HeaderParser(wiring.Component):
    """Gives a header for every frame, flow or not, `latency` cycles after its last beat.

    A frame starts at its destination address, in the low byte, and has no FCS. `s_axis_tuser` in
    any beat marks it as bad. `s_axis_tready` is high for as long as `o.ready` is.
    """

    def __init__(self, width: int, key_layout: data.StructLayout) -> None:
        self._collector = Collector(width)
        self._layout = header_layout(key_layout)
        self._extensions = _MOST_EXTENSIONS if key_layout == DUAL_KEY else 0
        # Stage 0 has the collected head, stage 2 the IP packet, and stage 3 its walk.
        self._walked = 3 + self._extensions
        flight = self._walked + 3
        self.latency = flight + ResultQueue.LATENCY
        self._queue = ResultQueue(self._layout, flight)
        super().__init__({**frame_ports(width), "o": Out(stream.Signature(self._layout))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.collector = collector = self._collector
        m.submodules.queue = queue = self._queue
        wiring.connect(m, queue.o, wiring.flipped(self.o))
        beat = self.s_axis_tvalid & queue.room
        ends = Staged(m, "ends", beat & self.s_axis_tlast, -1, reset=True)
        m.d.comb += [
            self.s_axis_tready.eq(queue.room),
            collector.beat.eq(beat),
            collector.data.eq(self.s_axis_tdata),
            collector.keep.eq(self.s_axis_tkeep),
            collector.last.eq(self.s_axis_tlast),
            collector.error.eq(self.s_axis_tuser),
        ]

        ip, walk = self._network(m)
        for stage in range(3, self._walked):
            walk = self._extension(m, f"walk{stage + 1}", ip[stage], walk)
        m.d.comb += [
            queue.reserve.eq(ends[0]),
            queue.push.eq(ends[self._walked + 2]),
            queue.word.eq(self._transport(m, ip, walk)),
        ]
        return m

    def _network(self, m: Module) -> tuple[Staged, data.View]:
        collector, head = self._collector, self._collector.head
        first, second = (
            _number(head, _TYPE_AT + 4 * n).matches(*protocols.VLAN_TAGS) for n in (0, 1)
        )
        tags = register(m, "tags", Mux(first, Mux(second, 2, 1), 0))
        held = register(m, "held", head).as_value()
        untagged = choose(tags, [held[8 * (_TYPE_AT + 4 * n) :] for n in range(_MOST_TAGS + 1)])
        ethertype = register(m, "ethertype", Cat(untagged[8:16], untagged[:8]))
        packet = data.ArrayLayout(8, _IP_BYTES)(untagged[16 : 16 + 8 * _IP_BYTES])
        ip = Staged(m, "ip", packet, 1)
        there = register(m, "there", (collector.length - Cat(0, 0, tags) - (_TYPE_AT + 2))[:8])
        runt = register(m, "runt", collector.length < SHORTEST_FRAME)

        now, walk = ip[2], Signal(_WALK, name="walk3", reset_less=True)
        ipv6, version = ethertype == protocols.IPV6, now[0][4:]
        as_ipv6 = version[1] if self._extensions else 0
        length = Mux(as_ipv6, _number(now, 4), _number(now, 2))
        declared = length[:8] + Mux(as_ipv6, 40, 0)
        # Segmentation offload leaves the length at zero.
        declares_less = (length != 0) & (length[8:] == 0) & (declared < there)
        m.d.sync += [
            walk.ipv6.eq(as_ipv6),
            walk.start.eq(Mux(as_ipv6, 10, now[0][:4])),
            walk.proto.eq(Mux(as_ipv6, now[6], now[9])),
            walk.later_fragment.eq(Mux(as_ipv6, 0, _number(now, 6)[:13].any())),
            walk.end.eq(Mux(declares_less, declared, there)),
        ]
        with m.If(register(m, "flagged", collector.bad)):
            m.d.sync += walk.outcome.eq(Outcome.BAD_FRAMES)
        with m.Elif(runt):
            m.d.sync += walk.outcome.eq(Outcome.RUNTS)
        with m.Elif(ethertype.matches(*protocols.VLAN_TAGS) | (ipv6 & (not self._extensions))):
            m.d.sync += walk.outcome.eq(Outcome.UNSUPPORTED)
        with m.Elif(~ipv6 & (ethertype != protocols.IPV4)):
            m.d.sync += walk.outcome.eq(Outcome.NOT_IP)
        with m.Elif(Mux(ipv6, version != 6, (version != 4) | (now[0][:4] < 5))):
            m.d.sync += walk.outcome.eq(Outcome.MALFORMED)
        with m.Else():
            m.d.sync += walk.outcome.eq(Outcome.PACKETS)
        return ip, walk

    def _extension(self, m: Module, name: str, ip: data.View, walk: data.View) -> data.View:
        """Steps over one IPv6 extension header, if that is what comes next."""
        after = Signal(_WALK, name=name, reset_less=True)
        m.d.sync += after.eq(walk)
        # Eight bytes apart. The first five places are the fixed header's, and never chosen.
        words = [_number(ip, 8 * max(5, n), 4) for n in range(_LAST_START // 2 + 1)]
        word, fragment = choose(walk.start[1:], words), walk.proto == protocols.FRAGMENT
        with m.If(_at_extension(walk) & (walk.start <= _LAST_START)):
            m.d.sync += [
                after.proto.eq(word[24:]),
                after.start.eq(walk.start + 2 + Mux(fragment, 0, Cat(0, word[16:24]))),
                after.later_fragment.eq(fragment & word[3:16].any()),
            ]
        return after

    def _transport(self, m: Module, ip: Staged, walk: data.View) -> data.View:
        stage, last = self._walked, _LAST_START if self._extensions else _LAST_IPV4_START
        whole = ip[stage].as_value()
        starts = [whole[32 * max(5, n) :][: 8 * _TRANSPORT_BYTES] for n in range(last + 1)]
        octets = data.ArrayLayout(8, _TRANSPORT_BYTES)
        segment = register(m, "segment", octets(choose(walk.start, starts)))
        room = register(m, "room", walk.end - Cat(0, 0, walk.start))
        beyond = register(m, "beyond", _at_extension(walk) | (walk.start > last))
        first = ~walk.later_fragment
        udp = register(m, "udp", first & (walk.proto == UDP))
        has_ports = register(m, "has_ports", first & walk.proto.matches(TCP, UDP))
        walk, now = register(m, "walked", walk), ip[stage + 1]

        header = Signal(self._layout, reset_less=True)
        key, sport, dport = header.key, _number(segment, 0), _number(segment, 2)
        m.d.sync += [
            key.src.eq(Mux(walk.ipv6, _number(now, 8, 16), _number(now, 12, 4))),
            key.dst.eq(Mux(walk.ipv6, _number(now, 24, 16), _number(now, 16, 4))),
            key.sport.eq(Mux(has_ports, sport, 0)),
            key.dport.eq(Mux(has_ports, dport, 0)),
            key.proto.eq(walk.proto),
            header.outcome.eq(walk.outcome),
            header.ipv6.eq(walk.ipv6),
            header.ip_id.eq(Mux(walk.ipv6, 0, _number(now, 4))),
            header.rtp.eq(udp & (room >= _TRANSPORT_BYTES) & _passes_for_rtp(segment)),
            header.rtp_sequence.eq(_number(segment, 10)),
            header.ssrc.eq(_number(segment, 16, 4)),
        ]
        if self._extensions:
            m.d.sync += key.ipv6.eq(walk.ipv6)
        with m.If(walk.outcome == Outcome.PACKETS):
            with m.If(beyond):
                m.d.sync += header.outcome.eq(Outcome.UNSUPPORTED)
            with m.Elif((room < 0) | (has_ports & (room < 4))):
                m.d.sync += header.outcome.eq(Outcome.MALFORMED)
        return header


def _at_extension(walk: data.View) -> Value:
    return walk.ipv6 & ~walk.later_fragment & walk.proto.matches(*protocols.IPV6_EXTENSIONS)


def _passes_for_rtp(segment: data.View) -> Value:
    ports = (_number(segment, at) for at in (0, 2))
    flags, payload_type = segment[8], segment[9][:7]
    return all_of(
        [
            *((port >= protocols.WELL_KNOWN_PORTS) | (port == protocols.HTTPS) for port in ports),
            flags[6:] == protocols.RTP_VERSION,
            (payload_type < protocols.FIRST_RTCP_TYPE) | (payload_type > protocols.LAST_RTCP_TYPE),
            # A word for each source, and one at least for an extension.
            _number(segment, 4)[2:] >= flags[:4] + flags[4] + _TRANSPORT_BYTES // 4,
        ]
    )
