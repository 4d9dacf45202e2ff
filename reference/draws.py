"""The generator of `spec.draws` in software."""

from flowsketch.spec.draws import SHIFTS, STATE_BITS
from flowsketch.support.jit import inline

_MASK = 2**STATE_BITS - 1


@inline
def next_state(state: int) -> int:
    state ^= state << SHIFTS[0] & _MASK
    state ^= state >> SHIFTS[1]
    return state ^ state << SHIFTS[2] & _MASK
