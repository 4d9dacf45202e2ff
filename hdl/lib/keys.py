"""From a parsed five-tuple to the key that a core keeps."""

from amaranth import Cat, Mux, Value
from amaranth.lib import data

from flowsketch.spec.grouping import WHOLE, as_key_layout


def narrowed(five_tuple: data.View, layout: data.StructLayout) -> Value:
    """Only wires, but for a prefix in a dual key, which lies elsewhere in each version."""
    key = as_key_layout(layout)
    fields = {name: five_tuple[name] for name, _ in key}
    for name, prefix in key.by.prefixes.items():
        if prefix != WHOLE:
            ipv4, ipv6 = (fields[name][: WHOLE[n]][prefix.dropped(n) :] for n in (False, True))
            fields[name] = Mux(five_tuple.ipv6, ipv6, ipv4) if key.dual else ipv4
    return Cat(fields.values())
