"""Display filters that select a flow's own frames, in Wireshark 4.0 or later.

A field such as `ip.src` matches in any header of a frame. That finds a flow inside a tunnel, but
also in an ICMP error that quotes it. `ip.src#1` is the first header's alone, `#[-1]` the last's.
"""

from dataclasses import dataclass

from flowsketch.spec import protocols

_TRANSPORTS = {protocols.TCP: "tcp", protocols.UDP: "udp", protocols.SCTP: "sctp"}
_ICMPV6 = 58
_ICMP = {("ip", 1): "icmp", ("ipv6", _ICMPV6): "icmpv6"}
_NO_ICMP = "!icmp && !icmpv6"
_EXTENSIONS = ("hopopts", "routing", "fraghdr", "dstopts")
# Wireshark looks inside these too: L2TP, AMT, Teredo, LISP, GRE, AYIYA, CAPWAP, sFlow and MPLS.
_CARRYING_PORTS = {*protocols.UDP_TUNNELS, 1701, 2268, 3544, 4341, 4754, 5072, 5247, 6343, 6635}


@dataclass(frozen=True)
class DisplayFilter:
    src: str
    dst: str
    sport: int
    dport: int
    proto: int

    def __str__(self) -> str:
        if self.proto in protocols.IP_TUNNELS:
            return self._header("#1")
        if icmp := _ICMP.get((self._ip, self.proto)):
            # An error has one more IP header after its own. A quoted message is the second ICMP.
            unquoted = f"{self._header('#[-1]')} && !{icmp}.type#2"
            return _either(self._header("#1"), self._header("#[-2]"), unquoted)
        unquoted = f"{self._header()} && {_NO_ICMP}"
        # A flow's own frames may have ICMP in them, if it carries other packets.
        return _either(self._header("#1"), unquoted) if self._may_carry_packets else unquoted

    @property
    def _ip(self) -> str:
        return "ipv6" if ":" in self.src else "ip"

    @property
    def _may_carry_packets(self) -> bool:
        if self.proto == protocols.UDP:
            return not _CARRYING_PORTS.isdisjoint((self.sport, self.dport)) or not self._has_ports
        return self.proto not in _TRANSPORTS

    @property
    def _has_ports(self) -> bool:
        return bool(self.sport or self.dport)

    def _header(self, layer: str = "") -> str:
        terms = [f"{self._ip}.src{layer}=={self.src}", f"{self._ip}.dst{layer}=={self.dst}"]
        name = _TRANSPORTS.get(self.proto)
        if layer or not name:
            terms.append(self._protocol(layer))
        if name:
            terms.append(self._ports(name, layer))
        return " && ".join(terms)

    def _protocol(self, layer: str) -> str:
        if self._ip == "ip":
            return f"ip.proto{layer}=={self.proto}"
        if self.proto in protocols.IPV6_EXTENSIONS:  # only a later fragment ends in one
            return self._later_fragment(layer)
        fields = [f"ipv6.nxt{layer}", *(f"ipv6.{each}.nxt" for each in _EXTENSIONS)]
        anywhere = f"({_either(*(f'{field}=={self.proto}' for field in fields))})"
        # An extension header's layer is not its IP header's, so it may be a quoted one.
        plain = not layer or self.proto == _ICMPV6
        return anywhere if plain else f"ipv6.nxt{layer}!={_ICMPV6} && {anywhere}"

    def _ports(self, name: str, layer: str) -> str:
        ports = f"{name}.srcport{layer}=={self.sport} && {name}.dstport{layer}=={self.dport}"
        return ports if self._has_ports else f"({_either(ports, self._later_fragment(layer))})"

    def _later_fragment(self, layer: str) -> str:
        if self._ip == "ip":
            return f"ip.frag_offset{layer}>0 && ip.proto{layer}=={self.proto}"
        return f"ipv6.fraghdr.offset>0 && ipv6.fraghdr.nxt=={self.proto}"


def _either(*filters: str) -> str:
    return " || ".join(f"({each})" if " && " in each else each for each in filters)
