import pytest

from flowsketch.hdl.air import AirSketch
from flowsketch.spec.air import AirParams

BENCH = "flowsketch.sim.bench.air"
TINY = {
    "small_bits": 2,
    "l1_bits": 5,
    "l2_bits": 6,
    "small_counters": 8,
    "l1_buckets": 4,
    "l2_buckets": 2,
    "threshold": 4,
}
# Sizes that are not powers of two, and a small part of several banks, whose pipeline is longer.
ODD = TINY | {"small_counters": 4608, "l1_buckets": 3, "l2_buckets": 3, "small_bits": 3}
icarus = pytest.mark.needs("iverilog")


@pytest.mark.parametrize(
    ("simulator", "given", "only"),
    [
        pytest.param("verilator", TINY, None, id="verilator-count_min"),
        pytest.param(
            "verilator", TINY | {"update": "conservative", "key": "dual"}, None, id="verilator-dual"
        ),
        pytest.param("verilator", ODD, "eviction|saturates|dumps", id="verilator-banked"),
        pytest.param(
            "icarus",
            ODD | {"small_counters": 12, "update": "conservative"},
            "eviction|saturates|pressure|reset",
            id="icarus",
            marks=icarus,
        ),
    ],
)
def test_air(bench, simulator, given, only):
    failures = bench(AirSketch(AirParams(**given)), BENCH, simulator, only=only)
    assert not failures, "\n".join(f"{name}: {why}" for name, why in failures.items())
