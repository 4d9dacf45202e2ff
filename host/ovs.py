"""Flow entries in Open vSwitch's syntax, as `ovs-ofctl dump-flows` prints them."""

import re
from collections.abc import Iterator
from ipaddress import ip_address
from pathlib import Path
from typing import NamedTuple

from amaranth.lib import data

from flowsketch.host.text_files import read_lines
from flowsketch.reference.fea.rules import Rule
from flowsketch.spec.flow import TCP, UDP
from flowsketch.support.errors import InputError

_IPV4, _IPV6 = 0x0800, 0x86DD
_DEFAULT_PRIORITY = 32768
_PROTOCOLS = {"tcp": TCP, "udp": UDP, "sctp": 132, "icmp": 1}
_SHORTHANDS = {
    **{name: {"type": _IPV4, "proto": number} for name, number in _PROTOCOLS.items()},
    **{f"{name}6": {"type": _IPV6, "proto": number} for name, number in _PROTOCOLS.items()},
    "icmp6": {"type": _IPV6, "proto": 58},
    **{
        name: {"type": number} for name, number in (("ip", _IPV4), ("ipv4", _IPV4), ("ipv6", _IPV6))
    },
}
# Each name's field, and what it implies.
_FIELDS: dict[str, tuple[str, dict[str, int]]] = {
    **dict.fromkeys(("dl_type", "eth_type"), ("type", {})),
    **dict.fromkeys(("nw_proto", "ip_proto"), ("proto", {})),
    **{
        f"{prefix}_{end}": (end, {"type": kind})
        for prefix, kind in (("nw", _IPV4), ("ip", _IPV4), ("ipv6", _IPV6))
        for end in ("src", "dst")
    },
    **{
        f"{prefix}_{end}": (port, implied)
        for prefix, implied in (("tp", {}), ("tcp", {"proto": TCP}), ("udp", {"proto": UDP}))
        for end, port in (("src", "sport"), ("dst", "dport"))
    },
}
_WIDTHS = {"type": 16, "proto": 8, "sport": 16, "dport": 16, "priority": 16, "table": 8}
# What a dump says of an entry besides its match.
_REMARKS = re.compile(
    r"cookie|duration|n_(offload_)?(packets|bytes)|(idle|hard)_(age|timeout)|importance"
    r"|send_flow_rem|check_overlap|reset_counts|no_(packet|byte)_counts"
)
_HEADING = re.compile(
    r"(NXST|OFPST)_FLOW reply\b.*|(\S*[$#>]|.*[$#]) +(sudo .*)?ovs-ofctl .*", re.I
)
_LATE = re.compile(rf"[\s,](priority|{'|'.join(_FIELDS)})\s*=", re.I)
_NESTED = re.compile(r"\(.*\)")
_COLOUR = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
_ACTIONS = re.compile(r"(^|[\s,])actions?\s*=.*", re.I)


class Entry(NamedTuple):
    line: int
    match: str
    priority: int
    rule: Rule | None  # None if no packet with this kind of key can match it


def read_entries(path: Path, key_layout: data.StructLayout) -> list[Entry]:
    entries = []
    for number, line in enumerate(read_lines(path), 1):
        line = _COLOUR.sub("", line).strip()
        if _HEADING.fullmatch(line) or not (line := line.partition("#")[0].strip()):
            continue
        origin = f"{path}, line {number}"
        try:
            terms = list(_terms(line))
            fields = _fields(terms)
        except ValueError as error:
            raise InputError(f"{origin}: {error}") from None
        priority = fields.pop("priority", (_DEFAULT_PRIORITY, 0))[0]
        shown = (name + f"={v}" * bool(v) for name, v in terms if name not in ("priority", "table"))
        rule = _rule(fields, key_layout, priority, f"the rule in {origin}")
        entries.append(Entry(number, ",".join(shown) or "any", priority, rule))
    return entries


def _terms(line: str) -> Iterator[tuple[str, str]]:
    match = re.sub(r"\s*([=/])\s*", r"\1", _ACTIONS.sub("", line).lower())
    if re.search(r"actions=.*[\s,]actions=", _NESTED.sub("", line)):
        raise ValueError("two rules stand on one line")
    if (actions := _ACTIONS.search(line)) and (late := _LATE.search(_NESTED.sub("", actions[0]))):
        raise ValueError(f"{late[1]} must stand before the actions")
    for term in filter(None, re.split(r"[\s,]+", match)):
        name, _, value = term.partition("=")
        if not _REMARKS.fullmatch(name):
            yield name, value


def _fields(terms: list[tuple[str, str]]) -> dict[str, tuple[int, int]]:
    """Each field's value and mask."""
    fields: dict[str, tuple[int, int]] = {}
    for name, text in terms:
        if name in _SHORTHANDS and not text:
            given, implied = {}, _SHORTHANDS[name]
        elif name in _FIELDS or name in ("priority", "table"):
            field, implied = _FIELDS.get(name, (name, {}))
            given = {} if text in ("*", "any") else {field: _value(name, field, text)}
        else:
            raise ValueError(
                f"cannot honour {name[:40]!r}: the table matches IP addresses, the protocol, "
                "and TCP and UDP ports"
            )
        whole = {field: (value, 2 ** _WIDTHS[field] - 1) for field, value in implied.items()}
        for field, value in (given | whole).items():
            if fields.setdefault(field, value) != value:
                raise ValueError(f"{name} is at odds with what stands before it")

    if fields.pop("table", (0, 0))[0]:
        raise ValueError("only table 0 can be honoured, as no action leads to another")
    if (kind := fields.get("type", (_IPV4, 0))[0]) not in (_IPV4, _IPV6):
        raise ValueError(f"cannot honour dl_type={kind:#06x}: the table sees only IP packets")
    if fields.keys() & {"sport", "dport"} and fields.get("proto", (0, 0))[0] not in (TCP, UDP):
        raise ValueError("a port can be matched only with tcp or udp")
    return fields


def _value(name: str, field: str, text: str) -> tuple[int, int]:
    value, slash, mask = text.partition("/")
    try:
        if field in ("src", "dst"):
            return _masked_address(value, mask if slash else None, 128 if "6" in name else 32)
        ones = 2 ** _WIDTHS[field] - 1
        numbers = _number(value), _number(mask) if slash else ones
        if max(numbers) > ones or (slash and not field.endswith("port")):
            raise ValueError
    except ValueError:
        raise ValueError(f"{text[:60]!r} is no value for {name}") from None
    return numbers[0] & numbers[1], numbers[1]


def _number(text: str) -> int:
    # Open vSwitch reads a leading zero as octal, which its writer may not have meant.
    if not re.fullmatch(r"0x[0-9a-f]+|0|[1-9][0-9]*", text):
        raise ValueError
    return int(text, 0)


def _masked_address(value: str, mask: str | None, bits: int) -> tuple[int, int]:
    def address(text: str) -> int:
        if (parsed := ip_address(text)).max_prefixlen != bits:
            raise ValueError
        return int(parsed)

    if mask is not None and not mask.isdecimal():
        ones = address(mask)
    elif (length := bits if mask is None else int(mask)) <= bits:
        ones = 2**bits - 2 ** (bits - length)
    else:
        raise ValueError
    return address(value) & ones, ones


def _rule(
    fields: dict[str, tuple[int, int]], layout: data.StructLayout, priority: int, origin: str
) -> Rule | None:
    kind, dual = fields.pop("type", (None, 0))[0], "ipv6" in layout.members
    if kind == _IPV6 and not dual:
        return None
    if kind and dual:
        fields["ipv6"] = (int(kind == _IPV6), 1)
    # Bits that are zero in every such key are matched too, so that a rule for one flow is exact.
    for end in fields.keys() & {"src", "dst"} if kind == _IPV4 else ():
        fields[end] = (fields[end][0], fields[end][1] | 2 ** layout[end].width - 2**32)
    if fields.keys() >= {"src", "dst", "proto"} and fields["proto"][0] not in (TCP, UDP):
        fields |= dict.fromkeys(("sport", "dport"), (0, 0xFFFF))
    key, mask = (sum(v[n] << layout[name].offset for name, v in fields.items()) for n in (0, 1))
    return Rule(key, mask, priority, origin)
