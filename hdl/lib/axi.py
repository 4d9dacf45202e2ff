"""AXI ports, flat and under the names that vendor tools recognise."""

from amaranth import Module
from amaranth.lib.wiring import Component, In, Member, Out

from flowsketch.spec.registers import ADDRESS_BITS

OKAY, SLAVE_ERROR = 0, 2


def stream_ports(prefix: str, **payload: int) -> dict[str, Member]:
    """AXI4-Stream. A prefix that starts with `s` receives."""
    forward, backward = (In, Out) if prefix.startswith("s") else (Out, In)
    ports = {f"{prefix}_{name}": forward(width) for name, width in payload.items()}
    return ports | {f"{prefix}_tvalid": forward(1), f"{prefix}_tready": backward(1)}


def lite_ports(prefix: str) -> dict[str, Member]:
    """AXI4-Lite. A prefix that starts with `s` answers."""
    asks, answers = (In, Out) if prefix.startswith("s") else (Out, In)
    channels = {
        "aw": (asks, answers, {"addr": ADDRESS_BITS}),
        "w": (asks, answers, {"data": 32, "strb": 4}),
        "b": (answers, asks, {"resp": 2}),
        "ar": (asks, answers, {"addr": ADDRESS_BITS}),
        "r": (answers, asks, {"data": 32, "resp": 2}),
    }
    ports = {}
    for channel, (forward, backward, payload) in channels.items():
        for name, width in {**payload, "valid": 1}.items():
            ports[f"{prefix}_{channel}{name}"] = forward(width)
        ports[f"{prefix}_{channel}ready"] = backward(1)
    return ports


def join(m: Module, a: Component, a_prefix: str, b: Component, b_prefix: str) -> None:
    """Wires each port of `a` under its prefix to its namesake in `b`, which drives or reads it."""
    for name in a.signature.members:
        if name.startswith(f"{a_prefix}_"):
            theirs = b_prefix + name.removeprefix(a_prefix)
            ends = getattr(a, name), getattr(b, theirs)
            sink, source = ends if b.signature.members[theirs].flow is Out else ends[::-1]
            m.d.comb += sink.eq(source)
