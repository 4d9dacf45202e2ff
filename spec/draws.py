"""Random draws that hardware and software make alike: Marsaglia's 32-bit xorshift."""

import random

STATE_BITS = 32
# The state is XORed with itself shifted left, right and left again by these.
SHIFTS = (13, 17, 5)


def first_state(label: str, seed: int) -> int:
    """Never zero, which the generator cannot leave."""
    return 1 + int(random.Random(f"{label}/draws/{seed}").random() * (2**STATE_BITS - 1))
