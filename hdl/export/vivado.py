"""The attributes from which Vivado infers a top module's buses, clocks and resets."""

import re
from collections.abc import Collection, Iterator, Mapping

from amaranth.lib import wiring

from flowsketch.hdl.lib.axi import AxiLite, AxiStream

_INFO, _PARAMETER = "X_INTERFACE_INFO", "X_INTERFACE_PARAMETER"
_PORT = re.compile(r"^ *wire .*\b(input|output) \d+ +\\(\S+)\n", re.MULTILINE)
_CLOCK = re.compile(r"(\w+_)?clk")
_POLARITIES = {"rst": "ACTIVE_HIGH", "rst_n": "ACTIVE_LOW"}

Attributes = Iterator[tuple[str, dict[str, str]]]


def with_attributes(top: str, design: wiring.Component) -> str:
    """`top` is the RTLIL of the design's top module alone."""
    inputs = [name for direction, name in _PORT.findall(top) if direction == "input"]
    buses = {
        name: bus.signature
        for name, bus in vars(design).items()
        if isinstance(bus, wiring.PureInterface) and isinstance(bus.signature, (AxiStream, AxiLite))
    }
    domains = dict(getattr(design, "port_domains", ()))
    clocks = {bus: f"{domains[bus]}_clk" if bus in domains else "clk" for bus in buses}
    attributes = dict([*_of_buses(buses), *_of_clocks_and_resets(inputs, clocks)])

    def annotated(port: re.Match[str]) -> str:
        own = attributes.get(port[2], {})
        return "".join(f'attribute \\{name} "{text}"\n' for name, text in own.items()) + port[0]

    return _PORT.sub(annotated, top)


def _of_buses(buses: Mapping[str, wiring.Signature]) -> Attributes:
    for bus, signature in buses.items():
        kind = "aximm" if isinstance(signature, AxiLite) else "axis"
        for member in signature.members:
            own = {_INFO: f"xilinx.com:interface:{kind}:1.0 {bus} {member.upper()}"}
            # A bus's parameters stand on any one of its ports.
            if member == "awaddr":
                own[_PARAMETER] = "PROTOCOL AXI4LITE"
            yield f"{bus}_{member}", own


def _of_clocks_and_resets(inputs: Collection[str], clock_of_bus: Mapping[str, str]) -> Attributes:
    for clock in filter(_CLOCK.fullmatch, inputs):
        associated = []
        if buses := [bus for bus, own in clock_of_bus.items() if own == clock]:
            associated.append(f"ASSOCIATED_BUSIF {':'.join(buses)}")
        for ending, polarity in _POLARITIES.items():
            if (reset := clock.removesuffix("clk") + ending) in inputs:
                associated.append(f"ASSOCIATED_RESET {reset}")
                info = f"xilinx.com:signal:reset:1.0 {reset} RST"
                yield reset, {_INFO: info, _PARAMETER: f"POLARITY {polarity}"}
        own = {_INFO: f"xilinx.com:signal:clock:1.0 {clock} CLK"}
        yield clock, own | ({_PARAMETER: ", ".join(associated)} if associated else {})
