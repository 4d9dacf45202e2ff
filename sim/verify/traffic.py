"""Carries a drill's packets in frames."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any

from amaranth.lib import data

from flowsketch.sim.bench.bench import Command
from flowsketch.sim.bench.frames import ethernet, ipv4, udp
from flowsketch.sim.verify.drill import Drill, Fields, KeyShape
from flowsketch.spec.flow import UDP
from flowsketch.spec.protocols import IPV4
from flowsketch.spec.registers import operands_of
from flowsketch.spec.words import fields_of, word_of

_RTP_FLAGS = b"\x80\x08"


def udp_keys(layout: data.StructLayout) -> KeyShape:
    """UDP over IPv4, on ports that RTP may use."""
    ports = {"sport": 2**15, "dport": 2**15}
    free = word_of(layout, dict.fromkeys(("src", "dst"), 2**32 - 1))
    free |= word_of(layout, {name: bit - 1 for name, bit in ports.items()})
    return KeyShape(2**layout.size - 1 - free, word_of(layout, ports | {"proto": UDP}))


def steps(drill: Drill[Any, Any], commands: Iterable[Command]) -> Iterator[list[bytes] | Fields]:
    """Each run of packets as frames, and each other command as the registers can give it."""
    params = drill.params
    present = (dict(command) for command in commands if command is not None)
    for are_packets, run in groupby(present, drill.is_packet):
        if are_packets:
            yield [_frame(params.key_layout, packet) for packet in run]
            continue
        for fields in run:
            operands = {name: fields.get(name, 0) for name, _ in operands_of(params)}
            yield {"op": fields["op"], "key": fields.get("key", 0), **operands}


def _frame(layout: data.StructLayout, packet: Fields) -> bytes:
    """Its sequence number is both the IP ID and RTP's."""
    key, number = fields_of(layout, packet["key"]), packet.get("sequence", 0)
    rtp = _RTP_FLAGS + number.to_bytes(2) + bytes(4) + packet.get("ssrc", 0).to_bytes(4)
    addresses = {end: key[end] % 2**32 for end in ("src", "dst")}
    return ethernet(IPV4, ipv4(udp(rtp, key["sport"], key["dport"]), ip_id=number, **addresses))
