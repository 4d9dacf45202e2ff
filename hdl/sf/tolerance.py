"""The steadiness test, from shifts and adders."""

from amaranth import Cat, Module, Mux, Value

from flowsketch.hdl.lib.pipeline import Staged, register
from flowsketch.spec.params import THOUSAND

# One for the total, four to multiply it by a tolerance of ten bits, and one to compare.
TEST_CYCLES = 6


def is_steady(m: Module, high: Value, low: Value, tolerance: Value) -> Value:
    """`high - low <= tolerance * (high + low)`, in thousandths, `TEST_CYCLES` later."""
    total = register(m, "total", high + low)
    spread = register(m, "spread", (high - low)[: len(high)])
    tolerance = register(m, "tolerance_held", tolerance)
    allowed = _sum(m, "allowed", [(bit, Mux(on, total, 0)) for bit, on in enumerate(tolerance)])

    # 1000 is 1024 less 8 times 3.
    thrice = register(m, "thrice", spread + (spread << 1))
    scaled = ((register(m, "spread_held", spread) << 7) - thrice).as_unsigned() << 3
    scaled = Staged(m, "scaled", scaled[: len(spread) + THOUSAND.bit_length()], 2)
    return register(m, "steady", scaled[TEST_CYCLES - 1] <= allowed[TEST_CYCLES - 1])


def _sum(m: Module, name: str, terms: list[tuple[int, Value]]) -> Staged:
    """Of values in stage 1, each shifted left by its number. They are added in pairs."""
    stage = 1
    while len(terms) > 1:
        stage += 1
        pairs = [terms[at : at + 2] for at in range(0, len(terms), 2)]
        terms = [(p[0][0], register(m, f"{name}{stage}_{n}", _add(p))) for n, p in enumerate(pairs)]
    return Staged(m, name, terms[0][1], stage)


def _add(pair: list[tuple[int, Value]]) -> Value:
    (shift, first), (further, second) = pair[0], pair[-1]
    if len(pair) == 1:
        return first
    return Cat(first[: further - shift], first[further - shift :] + second)
