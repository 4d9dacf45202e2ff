"""Display filters that select a flow's own frames, in Wireshark 4.0 or later.

A field such as `ip.src` matches in any header of a frame. That finds a flow inside a tunnel, but
also in an ICMP error that quotes it. `ip.src#1` is the first header's alone, `#[-1]` the last's.
"""

from dataclasses import dataclass

from flowsketch.spec import protocols

_TRANSPORTS = {protocols.TCP: "tcp", protocols.UDP: "udp", protocols.SCTP: "sctp"}
_ICMP: dict[int | None, tuple[str, str]] = {1: ("ip", "icmp"), protocols.ICMPV6: ("ipv6", "icmpv6")}
_NO_ICMP = "!icmp && !icmpv6"
_EXTENSIONS = ("hopopts", "routing", "fraghdr", "dstopts")
# Wireshark looks inside these too: L2TP, AMT, Teredo, LISP, AYIYA, CAPWAP and sFlow.
_CARRYING_PORTS = {*protocols.UDP_TUNNELS, 1701, 2268, 3544, 4341, 5072, 5247, 6343}


@dataclass(frozen=True)
class DisplayFilter:
    """A field that is None may have any value, and an address may be a prefix."""

    src: str | None
    dst: str | None
    sport: int | None
    dport: int | None
    proto: int | None

    def __str__(self) -> str:
        ip, icmp = _ICMP.get(self.proto, ("", ""))
        if ip in self._versions:
            # An error has one more IP header after its own. A quoted message is the second ICMP.
            other = "icmpv6" if icmp == "icmp" else "icmp"
            unquoted = f"{self._header('#[-1]')} && !{icmp}.type#2 && !{other}"
            return _either(self._header("#1"), self._header("#[-2]"), unquoted)
        # Without ports, a tunnel's protocol would pass for that of a packet inside it.
        layer = "" if self._has_ports or self.proto is None else "#[-1]"
        unquoted = f"{self._header(layer)} && {_NO_ICMP}"
        # A flow's own frames may have ICMP in them, if it carries other packets.
        return _either(self._header("#1"), unquoted) if self._may_carry_packets else unquoted

    @property
    def _versions(self) -> tuple[str, ...]:
        if not (address := self.src or self.dst):
            return ("ip", "ipv6")
        return ("ipv6",) if ":" in address else ("ip",)

    @property
    def _may_carry_packets(self) -> bool:
        """A flow of any protocol may also have ICMP of its own."""
        if self.proto == protocols.UDP or (self.proto is None and self._has_ports):
            return not _CARRYING_PORTS.isdisjoint((self.sport, self.dport)) or not self._has_ports
        return self.proto not in _TRANSPORTS

    @property
    def _has_ports(self) -> bool:
        return bool(self.sport or self.dport)

    def _header(self, layer: str = "") -> str:
        ends = {"src": self.src, "dst": self.dst}
        terms = [f"{self._versions[0]}.{n}{layer}=={end}" for n, end in ends.items() if end]
        by_port = (self.sport, self.dport) != (None, None)
        if self.proto is None:
            return " && ".join(terms + [self._ports_of_any_protocol(layer)] * by_port)
        name = _TRANSPORTS.get(self.proto) if by_port else None
        if layer or not name:
            terms.append(_one_of(*(self._protocol(ip, layer) for ip in self._versions)))
        if name:
            fragments = [self._later_fragment(ip, layer) for ip in self._versions]
            terms.append(_one_of(self._ports(name, layer), *fragments * (not self._has_ports)))
        return " && ".join(terms)

    def _protocol(self, ip: str, layer: str) -> str:
        if ip == "ip":
            return f"ip.proto{layer}=={self.proto}"
        if self.proto in protocols.IPV6_EXTENSIONS:  # only a later fragment ends in one
            return self._later_fragment(ip, layer)
        fields = [f"ipv6.nxt{layer}", *(f"ipv6.{each}.nxt" for each in _EXTENSIONS)]
        anywhere = _one_of(*(f"{field}=={self.proto}" for field in fields))
        # An extension header's layer is not its IP header's, so it may be a quoted one.
        plain = not layer or self.proto == protocols.ICMPV6
        return anywhere if plain else f"ipv6.nxt{layer}!={protocols.ICMPV6} && {anywhere}"

    def _ports(self, name: str, layer: str, test: str = "==", joint: str = " && ") -> str:
        ports = {"srcport": self.sport, "dstport": self.dport}
        return joint.join(f"{name}.{n}{layer}{test}{p}" for n, p in ports.items() if p is not None)

    def _ports_of_any_protocol(self, layer: str) -> str:
        if self._has_ports:
            return _one_of(*(self._ports(name, layer) for name in _TRANSPORTS.values()))
        # The ports after ICMP and GRE are another packet's.
        others = _one_of(*(self._ports(name, layer, ">", " || ") for name in _TRANSPORTS.values()))
        return _one_of(f"!{others}", *(("icmp", "icmpv6", "gre") if layer else ()))

    def _later_fragment(self, ip: str, layer: str) -> str:
        if ip == "ip":
            return f"ip.frag_offset{layer}>0 && ip.proto{layer}=={self.proto}"
        return f"ipv6.fraghdr.offset>0 && ipv6.fraghdr.nxt=={self.proto}"


def _one_of(*filters: str) -> str:
    """As a term of a longer filter."""
    return f"({_either(*filters)})" if len(filters) > 1 else filters[0]


def _either(*filters: str) -> str:
    return " || ".join(f"({each})" if " && " in each else each for each in filters)
