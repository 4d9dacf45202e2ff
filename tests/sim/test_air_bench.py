import re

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
# Sizes that are not powers of two.
ODD = TINY | {"small_counters": 12, "l1_buckets": 3, "l2_buckets": 3, "small_bits": 3}
icarus = pytest.mark.needs("iverilog")


@pytest.mark.parametrize(
    ("simulator", "given", "only"),
    [
        pytest.param("verilator", TINY, None, id="verilator-count_min"),
        pytest.param(
            "verilator", TINY | {"update": "conservative", "key": "dual"}, None, id="verilator-dual"
        ),
        pytest.param(
            "icarus",
            ODD | {"update": "conservative"},
            "eviction|saturates|pressure|reset",
            id="icarus",
            marks=icarus,
        ),
    ],
)
def test_air(bench, simulator, given, only):
    failures = bench(AirSketch(AirParams(**given)), BENCH, simulator, only=only)
    assert not failures, "\n".join(f"{name}: {why}" for name, why in failures.items())


@icarus
@pytest.mark.parametrize(
    ("module", "only"),
    [
        ("small.row1.forwards_cut", "eviction"),
        ("l1.counts0.rewritten_cut", "eviction"),
        ("l1.candidates2.words.source_cut", "eviction"),
        ("l1.sets_back1_cut", "eviction"),
        ("l2.sizes.forwards_cut", "saturates"),
    ],
)
def test_the_bench_fails_without_a_forwarding_path(bench, module, only):
    def tamper(verilog):
        # A cut passes on `value | 0`.  This makes it `value & 0`.
        start = verilog.index(f"module \\flowsketch_air.core.{module} ")
        at = verilog.index("|", start)
        return f"{verilog[:at]}&{verilog[at + 1 :]}"

    core = AirSketch(AirParams(**TINY))
    (failure,) = bench(core, BENCH, "icarus", only=only, tamper=tamper).values()
    assert re.search(
        r"command \d+ \(key=.* in cycle \d+\s+hardware: .*\s+expected: |holds", failure
    )
    assert "WAVES=1" in failure
