"""How far a packet's number lies from a cell's: a stage for the step, and one for its size."""

from amaranth import Cat, Module, Signal, Value
from amaranth.lib import data

from flowsketch.hdl.lib.pipeline import cut, lone_lut
from flowsketch.hdl.lib.select import any_of
from flowsketch.spec.gap import DISTANCE_BITS, SEQUENCE_BITS

STEP = data.StructLayout(
    {
        "difference": SEQUENCE_BITS,
        "eligible": 1,  # the cell is occupied, and has the packet's fingerprint
        "occupied": 1,
    }
)
DISTANCE = data.StructLayout(
    {
        "size": DISTANCE_BITS,
        "far": 1,  # too far for `size`, or not eligible
        "forward": 1,  # the packet's number is no lower than the cell's
        "occupied": 1,
    }
)
# With the low bits of a step tested for zero in these groups, each bit of a size takes one LUT.
_GROUPS = (slice(5), slice(5, 9), slice(9, DISTANCE_BITS))


def rank(distance: data.View) -> Value:
    """Lower is nearer."""
    return Cat(distance.size, distance.far)


def step(m: Module, name: str, own: data.View, cell: data.View, occupied: Value) -> data.View:
    """From `cell` to the packet's `own` number, modulo 2**16. It is combinational."""
    eligible = lone_lut(m, f"{name}_eligible", occupied & (own.fingerprint == cell.fingerprint))
    result = Signal(STEP, name=name)
    m.d.comb += [
        result.difference.eq(own.sequence - cell.sequence),
        result.eligible.eq(eligible),
        result.occupied.eq(occupied),
    ]
    return result


def distance(m: Module, name: str, step: data.View) -> data.View:
    """That of a `STEP`, after two LUTs."""
    low, high = step.difference[:DISTANCE_BITS], step.difference[DISTANCE_BITS:]
    backward = high[0]
    tests = [*(low[part].any() for part in _GROUPS), step.eligible & (high.all() | ~high.any())]
    *nonzero, in_range = cut(m, f"{name}_tests", Cat(tests))

    # Negating flips the bits above the lowest one, which takes no carry chain.
    size = [
        bit ^ (backward & any_of([*nonzero[:number], low[part][:at]]))
        for number, part in enumerate(_GROUPS)
        for at, bit in enumerate(low[part])
    ]
    far = ~in_range | backward & ~any_of(nonzero)
    return DISTANCE(Cat(cut(m, name, Cat(*size, far)), ~backward, step.occupied))
