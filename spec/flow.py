"""Packets as the host holds them, and the flow keys that the cores see."""

from ipaddress import IPv4Address, IPv6Address, ip_address
from typing import NamedTuple, Self

import numpy as np
from amaranth.lib import data
from numpy.typing import NDArray

from flowsketch.spec import protocols
from flowsketch.spec.wireshark import DisplayFilter
from flowsketch.spec.words import Words, fields_of, pack, to_ints

IPV4_KEY = data.StructLayout({"src": 32, "dst": 32, "sport": 16, "dport": 16, "proto": 8})
# The version bit keeps 1.2.3.4 apart from every IPv6 address, ::1.2.3.4 included.
DUAL_KEY = data.StructLayout(
    {"src": 128, "dst": 128, "sport": 16, "dport": 16, "proto": 8, "ipv6": 1}
)
KEY_LAYOUTS = {"ipv4": IPV4_KEY, "dual": DUAL_KEY}

PACKET = np.dtype(
    [
        ("frame", np.uint64),  # counted from 1, as Wireshark does
        ("time_ns", np.int64),
        ("src", np.uint64, 2),  # low limb first
        ("dst", np.uint64, 2),
        ("length", np.uint32),  # of the whole IP packet, however little of it was captured
        ("ssrc", np.uint32),  # with `rtp`, as are the next two
        ("rtp_timestamp", np.uint32),
        ("rtp_sequence", np.uint16),
        ("sport", np.uint16),
        ("dport", np.uint16),
        ("ip_id", np.uint16),
        ("snap_length", np.uint16),  # with `rtp_cut`: the bytes of its frame that were kept
        ("proto", np.uint8),
        ("ipv6", np.bool_),
        ("later_fragment", np.bool_),  # a fragment other than its datagram's first
        ("rtp", np.bool_),  # its header passes for RTP's
        ("rtp_cut", np.bool_),  # it might, had the capture kept all of it
    ],
    align=True,
)
Packets = NDArray[np.void]

TCP, UDP = protocols.TCP, protocols.UDP
_PROTOCOL_NAMES = {1: "icmp", 6: "tcp", 17: "udp", 47: "gre", 50: "esp", 58: "icmpv6", 132: "sctp"}


def keys_of(packets: Packets, layout: data.StructLayout) -> Words:
    if layout == IPV4_KEY and packets["ipv6"].any():
        raise ValueError("an IPv4 key cannot hold an IPv6 flow")
    columns = {name: packets[name] for name, _ in layout}
    if layout == IPV4_KEY:
        columns |= {"src": packets["src"][:, 0], "dst": packets["dst"][:, 0]}
    return pack(layout, len(packets), columns)


def address_text(address: int, ipv6: bool) -> str:
    if not ipv6:
        return str(IPv4Address(address))
    # Spelt out because Python only writes mapped addresses this way from 3.13 on.
    mapped = IPv6Address(address).ipv4_mapped
    return f"::ffff:{mapped}" if mapped else str(IPv6Address(address))


class Flow(NamedTuple):
    src: str
    dst: str
    sport: int
    dport: int
    proto: int

    @classmethod
    def from_key(cls, layout: data.StructLayout, key: int) -> Self:
        fields = fields_of(layout, key)
        # Broken hardware can emit any bits, and its mismatch must still be printable.
        ipv6 = bool(fields.get("ipv6") or (fields["src"] | fields["dst"]) >> 32)
        src, dst = (address_text(fields[name], ipv6) for name in ("src", "dst"))
        return cls(src, dst, fields["sport"], fields["dport"], fields["proto"])

    @classmethod
    def from_keys(cls, layout: data.StructLayout, keys: Words) -> list[Self]:
        return [cls.from_key(layout, key) for key in to_ints(keys)]

    def key(self, layout: data.StructLayout) -> int:
        addresses = {end: int(ip_address(getattr(self, end))) for end in ("src", "dst")}
        fields = self._asdict() | addresses | {"ipv6": ":" in self.src}
        return sum(fields[name] << field.offset for name, field in layout)

    @property
    def wireshark_filter(self) -> str:
        return str(DisplayFilter(*self))

    def __str__(self) -> str:
        def endpoint(address: str, port: int) -> str:
            if not (self.sport or self.dport):
                return address
            return f"[{address}]:{port}" if ":" in address else f"{address}:{port}"

        protocol = _PROTOCOL_NAMES.get(self.proto, f"proto {self.proto}")
        return f"{protocol} {endpoint(self.src, self.sport)} > {endpoint(self.dst, self.dport)}"
