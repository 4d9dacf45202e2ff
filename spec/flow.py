"""Packets as the host holds them, and the flow keys that the cores see."""

from ipaddress import IPv4Address, IPv6Address, ip_address
from typing import NamedTuple, Self

import numpy as np
from amaranth.lib import data
from numpy.typing import NDArray

from flowsketch.spec import protocols
from flowsketch.spec.grouping import FIVE_TUPLE, WHOLE, Prefix, as_key_layout, key_layout_of
from flowsketch.spec.wireshark import DisplayFilter
from flowsketch.spec.words import LIMB_BITS, Words, fields_of, limbs, pack, to_ints

IPV4_KEY = key_layout_of(FIVE_TUPLE, False)
DUAL_KEY = key_layout_of(FIVE_TUPLE, True)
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
    key = as_key_layout(layout)
    if not key.dual and packets["ipv6"].any():
        raise ValueError("an IPv4 key cannot hold an IPv6 flow")
    columns = {name: packets[name] for name, _ in layout}
    for name, prefix in key.by.prefixes.items():
        addresses = columns[name][:, : 1 + key.dual]
        if prefix != WHOLE:
            addresses = _leading_bits(addresses, prefix, packets["ipv6"])
        columns[name] = addresses[:, : limbs(layout[name].width)]
    return pack(layout, len(packets), columns)


def _leading_bits(addresses: Words, prefix: Prefix, ipv6: NDArray[np.bool_]) -> Words:
    kept = addresses >> np.uint64(prefix.dropped(False))
    if ipv6.any():
        low, high = addresses[ipv6].T
        dropped = prefix.dropped(True)
        if dropped >= LIMB_BITS:
            low, high, dropped = high, np.zeros_like(high), dropped - LIMB_BITS
        # In numpy, a shift by a whole limb gives zero.
        kept[ipv6, 0] = low >> np.uint64(dropped) | high << np.uint64(LIMB_BITS - dropped)
        kept[ipv6, 1] = high >> np.uint64(dropped)
    return kept


def address_text(address: int, ipv6: bool) -> str:
    if not ipv6:
        return str(IPv4Address(address))
    # Spelt out because Python only writes mapped addresses this way from 3.13 on.
    mapped = IPv6Address(address).ipv4_mapped
    return f"::ffff:{mapped}" if mapped else str(IPv6Address(address))


def _prefix_text(bits: int, prefix: Prefix, ipv6: bool) -> str:
    dropped = prefix.dropped(ipv6)
    text = address_text((bits << dropped) % 2 ** WHOLE[ipv6], ipv6)
    return f"{text}/{prefix[ipv6]}" if dropped else text


def _endpoint(address: str | None, port: int | None) -> str:
    if address is None or port is None:
        return address or ("" if port is None else f"port {port}")
    if "/" in address:
        return f"{address} port {port}"
    return f"[{address}]:{port}" if ":" in address else f"{address}:{port}"


class Flow(NamedTuple):
    """A field that the key leaves out is None, and a prefix is as "203.0.113.0/24"."""

    src: str | None
    dst: str | None
    sport: int | None
    dport: int | None
    proto: int | None

    @classmethod
    def from_key(cls, layout: data.StructLayout, key: int) -> Self:
        fields, prefixes = fields_of(layout, key), as_key_layout(layout).by.prefixes
        # Broken hardware can emit any bits, and its mismatch must still be printable.
        ipv6 = bool(fields.get("ipv6")) or any(fields[n] >> p.ipv4 for n, p in prefixes.items())
        texts = {name: _prefix_text(fields[name], each, ipv6) for name, each in prefixes.items()}
        numbers = fields.get("sport"), fields.get("dport"), fields.get("proto")
        return cls(texts.get("src"), texts.get("dst"), *numbers)

    @classmethod
    def from_keys(cls, layout: data.StructLayout, keys: Words) -> list[Self]:
        return [cls.from_key(layout, key) for key in to_ints(keys)]

    def key(self, layout: data.StructLayout) -> int:
        """The layout may keep less than the flow has, and the key is then its host's, say."""
        ipv6 = ":" in (self.src or self.dst or "")
        fields = self._asdict() | {"ipv6": ipv6}
        for name, prefix in as_key_layout(layout).by.prefixes.items():
            address, _, _ = getattr(self, name).partition("/")
            fields[name] = int(ip_address(address)) >> prefix.dropped(ipv6)
        return sum(fields[name] << field.offset for name, field in layout)

    @property
    def wireshark_filter(self) -> str:
        return str(DisplayFilter(*self))

    def __str__(self) -> str:
        # Beside an address, a protocol without ports is written without them.
        ports = (self.sport, self.dport)
        if not any(ports) and (self.src or self.dst):
            ports = (None, None)
        src, dst = _endpoint(self.src, ports[0]), _endpoint(self.dst, ports[1])
        ends = f"{src} > {dst}" if src and dst else f"from {src}" if src else dst and f"to {dst}"
        if self.proto is None:
            return ends
        return f"{_PROTOCOL_NAMES.get(self.proto, f'proto {self.proto}')} {ends}".rstrip()
