"""FEA-Sketch's recording and label collection, one packet at a time."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowsketch.reference.draws import next_state
from flowsketch.reference.hashing import Indices
from flowsketch.spec.fea import ROWS
from flowsketch.support.jit import compiled, inline

NO_LABEL = -1


class Sketch(NamedTuple):
    counters: Indices  # [row, counter]
    bits: NDArray[np.bool_]
    generators: Indices  # for sampling, and for virtual elements
    recorded: Indices  # [0]: packets so far
    tally: Indices  # how often each of the cases below has come up
    element_hashes: Indices  # [element]: its part of a bit's hash

    counter_max: int
    bit_offset_bits: int  # these three are the bit array's `Fold`
    bit_selector_bits: int
    bit_blocks: int


class Arrivals(NamedTuple):
    counters: Indices  # [packet, row]
    downward: Indices  # [packet, row]
    bit_hashes: Indices  # the key's part
    exact: NDArray[np.bool_]  # its entry counts it, and the sketch need not
    halvings: Indices


EXACT, NOT_SAMPLED, SMALL, COMMON, KNOWN, LABELLED, STOPPED = CASES = range(7)


@inline
def virtual_element(draw: int) -> int:
    """e, with probability 2 ** -(e + 1)."""
    element = 0
    while not draw >> element & 1:
        element += 1
    return element


@inline
def bit_of(s: Sketch, hashed: int) -> int:
    selector = hashed >> s.bit_offset_bits
    block = selector * s.bit_blocks >> s.bit_selector_bits
    return block << s.bit_offset_bits | hashed & (1 << s.bit_offset_bits) - 1


@inline
def insert(s: Sketch, a: Arrivals, n: int, label_threshold: int, least_element: int) -> int:
    """The case that packet n is."""
    s.generators[0], s.generators[1] = next_state(s.generators[0]), next_state(s.generators[1])
    if a.exact[n]:
        return EXACT
    if s.generators[0] % (1 << a.halvings[n]):
        return NOT_SAMPLED

    row = s.recorded[0] % ROWS
    s.recorded[0] += 1
    counter, sign = a.counters[n, row], 1 - 2 * a.downward[n, row]
    if abs(s.counters[row, counter]) == s.counter_max:
        s.tally[STOPPED] += 1
    else:
        s.counters[row, counter] += sign
    if ROWS * s.counters[row, counter] * sign < label_threshold:
        return SMALL

    element = virtual_element(s.generators[1])
    if element < least_element:
        return COMMON
    bit = bit_of(s, a.bit_hashes[n] ^ s.element_hashes[element])
    if s.bits[bit]:
        return KNOWN
    s.bits[bit] = True
    return LABELLED


@compiled
def run(
    s: Sketch, arrivals: Arrivals, label_threshold: int, least_element: int, elements: Indices
) -> None:
    for n in range(len(elements)):
        case = insert(s, arrivals, n, label_threshold, least_element)
        s.tally[case] += 1
        elements[n] = virtual_element(s.generators[1]) if case == LABELLED else NO_LABEL
