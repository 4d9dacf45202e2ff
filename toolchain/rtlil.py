"""The RTLIL that Amaranth writes, as a flat graph in which only the top's ports have names."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

_MODULE = re.compile(r"^module (\S+)\n(.*?)^end$", re.MULTILINE | re.DOTALL)
_TOP = re.compile(r"^attribute \\top 1\n(?:attribute .*\n)*module (\S+)", re.MULTILINE)
_FOR_PEOPLE = ("\\src", "\\enum_")
# Synthesis moves no logic into or out of a module with such a name.
CUT_SUFFIX = "_cut"


@dataclass(eq=False)
class Node:
    """A cell, a memory, one bit of a register, or one bit of a conditional assignment."""

    function: str
    inputs: list["Bit"]


class Output(NamedTuple):
    node: Node
    position: int = 0


class _WireBit(NamedTuple):
    instance: int
    wire: str
    position: int


# A string is a constant, or an input of the top.
Bit = str | Output | _WireBit
_Lines = Iterator[list[str]]


class Graph:
    """`outputs` holds the bits of each output port, and `source` leads on from any bit."""

    def __init__(self, rtlil: str) -> None:
        self.modules = dict(_MODULE.findall(rtlil))
        self.drivers: dict[Bit, Bit] = {}
        self.marked: list[tuple[Bit, str]] = []
        self.instance_numbers = count()
        (top_name,) = _TOP.findall(rtlil)
        top = _Instance(self, top_name)
        self.outputs = {name: top.wires[name] for name in top.outputs}
        for name in top.inputs:
            self.drivers |= {bit: f"{name}[{n}]" for n, bit in enumerate(top.wires[name])}
        # Initial values, and attributes for the tools, by the bit that they describe.
        self.attributes: dict[Bit, set[str]] = defaultdict(set)
        for bit, attribute in self.marked:
            self.attributes[self.source(bit)].add(attribute)

    def source(self, bit: Bit) -> str | Output:
        while isinstance(bit, _WireBit):
            bit = self.drivers[bit]
        return bit


class _Instance:
    """Adds one instance of a module, and all below it, to a graph."""

    def __init__(self, graph: Graph, module: str) -> None:
        self._graph, self._number = graph, next(graph.instance_numbers)
        self._cut = CUT_SUFFIX * module.endswith(CUT_SUFFIX)
        self._memories: dict[str, Node] = {}
        self.wires: dict[str, list[Bit]] = {}
        self.inputs: list[str] = []
        self.outputs: list[str] = []

        lines = filter(None, map(str.split, graph.modules[module].splitlines()))
        attributes: dict[str, str] = {}
        for keyword, *words in lines:
            match keyword:
                case "attribute":
                    if not words[0].startswith(_FOR_PEOPLE):
                        attributes[words[0]] = " ".join(words[1:])
                    continue
                case "wire":
                    self._wire(words, attributes)
                case "memory":
                    self._memories[words[-1]] = Node(f"memory {words[:-1]} {attributes}", [])
                case "cell":
                    self._cell(words[0], attributes, lines)
                case "process":
                    self._process(lines)
                case "connect":
                    self._drive(*self._values(words))
                case _:
                    raise ValueError(f"RTLIL with `{keyword}` is not understood")
            attributes = {}

    def _wire(self, words: list[str], attributes: dict[str, str]) -> None:
        name, width = words[-1], int(words[1])
        bits = self.wires[name] = [_WireBit(self._number, name, n) for n in range(width)]
        if "input" in words or "inout" in words:
            self.inputs.append(name)
        elif "output" in words:
            self.outputs.append(name)
        for key, value in attributes.items():
            each = _constant(value) if key == "\\init" else [value] * width
            self._graph.marked += zip(bits, (f"{key} {own}" for own in each), strict=False)

    def _cell(self, kind: str, attributes: dict[str, str], lines: _Lines) -> None:
        parameters, ports, driven = {}, {}, []
        for keyword, *words in _until_end(lines):
            if keyword == "connect":
                (ports[words[0]],) = self._values(words[1:])
                # Amaranth gives a cell's output a whole wire, and writes every input as a slice.
                driven += words[:1] * (len(words) == 2 and words[1] in self.wires)
            else:
                name, _, value = " ".join(words).partition("\\")[2].partition(" ")
                parameters[name] = value

        if kind in self._graph.modules:
            child = _Instance(self._graph, kind)
            for name in child.inputs:
                self._drive(child.wires[name], ports[name])
            for name in child.outputs:
                self._drive(ports[name], child.wires[name])
        elif kind == "$dff":
            function = f"register {parameters['CLK_POLARITY']}"
            inputs = ([bit, *ports["\\CLK"]] for bit in ports["\\D"])
            self._drive(ports["\\Q"], [Output(Node(function, each)) for each in inputs])
        else:
            memory = self._memories.get(parameters.pop("MEMID", '""')[2:-1])
            widths = {name: len(bits) for name, bits in sorted(ports.items())}
            node = Node(
                f"{kind}{self._cut} {sorted(parameters.items())} {widths} {attributes}",
                [bit for name in widths if name not in driven for bit in ports[name]],
            )
            outputs = [bit for name in sorted(driven) for bit in ports[name]]
            self._drive(outputs, [Output(node, n) for n in range(len(outputs))])
            if memory and driven:
                node.inputs.append(Output(memory))
            elif memory:
                memory.inputs.append(Output(node))

    def _process(self, lines: _Lines) -> None:
        """Each assignment chooses between its value and what the earlier ones left."""
        values: dict[Bit, Bit] = {}
        # For each open switch: what it tests, and its cases up to the one that we are in.
        switches: list[tuple[list[Bit], list[list[str]]]] = []
        for keyword, *words in lines:
            if keyword == "switch":
                switches.append((self._values(words)[0], []))
            elif keyword == "case":
                switches[-1][1].append(words)
            elif keyword == "assign":
                tested = [bit for bits, _ in switches for bit in bits]
                function = f"assign {[(len(b), cases) for b, cases in switches if cases != [[]]]}"
                for target, value in zip(*self._values(words), strict=True):
                    if function != "assign []":
                        value = Output(Node(function, [*tested, value, values[target]]))
                    values[target] = value
            elif switches:
                switches.pop()
            else:
                break
        self._graph.drivers |= values

    def _values(self, words: list[str]) -> list[list[Bit]]:
        """The bits of each value on a line, the least significant first."""
        values: list[list[Bit]] = []
        opened = 0
        for word in words:
            if word == "{":
                opened = len(values)
            elif word == "}":
                values[opened:] = [[bit for part in reversed(values[opened:]) for bit in part]]
            elif word == "{}":
                values.append([])
            elif word.startswith("["):
                high, _, low = word[1:-1].partition(":")
                values[-1] = values[-1][int(low or high) : int(high) + 1]
            else:
                values.append(self.wires[word] if word in self.wires else [*_constant(word)])
        return values

    def _drive(self, targets: list[Bit], values: list[Bit]) -> None:
        self._graph.drivers.update(zip(targets, values, strict=True))


def _until_end(lines: _Lines) -> _Lines:
    return iter(lines.__next__, ["end"])


def _constant(word: str) -> list[str]:
    return list(reversed(word.split("'")[1]))
