"""How far a packet's number lies from a cell's."""

from amaranth import Cat, Module, Signal, Value
from amaranth.lib import data

from flowsketch.hdl.lib.pipeline import cut, lone_lut, wire
from flowsketch.hdl.lib.select import any_of
from flowsketch.spec.gap import DISTANCE_BITS, SEQUENCE_BITS

DISTANCE = data.StructLayout(
    {
        "size": DISTANCE_BITS,
        "far": 1,  # too far for `size`, of another fingerprint, or empty
        "forward": 1,  # the packet's number is no lower than the cell's
        "occupied": 1,
    }
)
# With the low bits of a step tested for zero in these groups, each bit of a size takes one LUT.
_GROUPS = (slice(5), slice(5, 9), slice(9, DISTANCE_BITS))


def rank(distance: data.View) -> Value:
    """Lower is nearer."""
    return Cat(distance.size, distance.far)


def distance(m: Module, name: str, own: data.View, cell: data.View, occupied: Value) -> data.View:
    """From `cell` to the packet's `own` number, modulo 2**16. It is combinational."""
    step = wire(m, f"{name}_step", (own.sequence - cell.sequence)[:SEQUENCE_BITS])
    low, high = step[:DISTANCE_BITS], step[DISTANCE_BITS:]
    backward = high[0]

    # Negating flips the bits above the lowest one, which takes no second carry chain.
    size: list[Value] = []
    nonzero: list[Value] = []
    for number, part in enumerate(_GROUPS):
        bits = low[part]
        size += [bit ^ (backward & any_of([*nonzero, bits[:at]])) for at, bit in enumerate(bits)]
        if part is not _GROUPS[-1]:
            nonzero.append(cut(m, f"{name}_nonzero{number}", bits.any()))
    # The top of the chain comes last, so it goes through only one more LUT.
    moved = cut(m, f"{name}_moved", own.sequence[:DISTANCE_BITS] != cell.sequence[:DISTANCE_BITS])
    close = ~high.any() | high.all() & moved

    eligible = lone_lut(m, f"{name}_eligible", occupied & (own.fingerprint == cell.fingerprint))
    result = Signal(DISTANCE, name=name)
    m.d.comb += [
        result.size.eq(cut(m, f"{name}_size", Cat(size))),
        result.far.eq(cut(m, f"{name}_far", ~(eligible & close))),
        result.forward.eq(~backward),
        result.occupied.eq(occupied),
    ]
    return result
