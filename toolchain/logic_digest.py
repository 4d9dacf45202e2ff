"""A digest of what a design computes, which survives a tidying of its source."""

from flowsketch.support.cache import digest
from flowsketch.toolchain.rtlil import Bit, Graph, Node


def logic_digest(rtlil: str) -> str:
    """Changes with any cell, connection, initial value, attribute, cut or port of the top.

    It is blind to other names, to hierarchy, to the order of independent statements and to logic
    that reaches no output. Nodes are numbered as a walk back from the outputs first meets them.
    A node's inputs have an order, so equal graphs get equal numbers.
    """
    graph = Graph(rtlil)
    numbers: dict[Node, int] = {}
    met: list[Node] = []

    def describe(bit: Bit) -> str:
        source = graph.source(bit)
        if isinstance(source, str):
            return source
        if source.node not in numbers:
            numbers[source.node] = len(met)
            met.append(source.node)
        attributes = sorted(graph.attributes.get(source, ()))
        return f"{numbers[source.node]}.{source.position}{attributes}"

    lines = [f"{name} {[*map(describe, bits)]}" for name, bits in sorted(graph.outputs.items())]
    # The list grows while it is walked.
    lines += [f"{node.function} {[*map(describe, node.inputs)]}" for node in met]
    return digest("\n".join(lines))
