import re

import pytest

from flowsketch.sim.cores.air import directed_bytes, directed_ledger
from flowsketch.sim.cores.air.directed import TINY
from tests.sim.running import core_failure, core_verilog, stuck

# Sizes that are not powers of two.
ODD = TINY | {"small_counters": 12, "l1_buckets": 3, "l2_buckets": 3, "small_bits": 3}
icarus = pytest.mark.needs("iverilog")
exhaustive = pytest.mark.exhaustive


@pytest.mark.parametrize(
    ("simulator", "given", "only"),
    [
        pytest.param("verilator", TINY, None, id="verilator-count_min"),
        pytest.param(
            "verilator",
            TINY | {"update": "conservative", "key": "dual"},
            None,
            id="verilator-dual",
            marks=exhaustive,
        ),
        pytest.param(
            "icarus",
            ODD | {"update": "conservative"},
            "eviction|saturates|pressure|reset",
            id="icarus",
            marks=[icarus, exhaustive],
        ),
    ],
)
def test_air(bench_folder, simulator, given, only):
    failure = core_failure("air", given, bench_folder, simulator, only)
    assert not failure, failure


@icarus
@exhaustive
def test_the_bench_fails_without_a_forwarding_path(bench_folder):
    # A cut passes on `value | 0`.  This makes it `value & 0`.
    whole = core_verilog("air", TINY)
    at = whole.index("|", whole.index("module \\flowsketch_air.core.l1.is_set2_1_cut "))
    verilog = f"{whole[:at]}&{whole[at + 1 :]}"
    failure = core_failure("air", TINY, bench_folder, "icarus", "eviction", verilog=verilog)
    assert re.search(
        r"command \d+ \(key=.* in cycle \d+\s+hardware: .*\s+expected: |on table", failure
    )


@pytest.mark.parametrize(
    ("simulator", "given", "only"),
    [
        pytest.param(
            "verilator", {"update": "conservative"}, "eviction|fills|pressure|reset", id="quick"
        ),
        pytest.param(
            "verilator", {"update": "conservative"}, "lone|share|dumps", id="rest", marks=exhaustive
        ),
        pytest.param(
            "verilator", {"key": "dual", "small_bits": 18}, None, id="verilator", marks=exhaustive
        ),
        pytest.param(
            "icarus",
            {"small_counters": 12, "l1_buckets": 3, "l2_buckets": 3},
            "fills|reset",
            id="icarus",
            marks=[icarus, exhaustive],
        ),
    ],
)
def test_air_counting_bytes(bench_folder, simulator, given, only):
    given = directed_bytes.TINY | given
    failure = core_failure("air", given, bench_folder, simulator, only, tests="directed_bytes")
    assert not failure, failure


@icarus
@pytest.mark.parametrize("given", [ODD, directed_bytes.TINY | {"small_bits": 4}])
def test_the_floor_register(bench_folder, given):
    given = given | {"floor_register": "on"}
    failure = core_failure("air", given, bench_folder, "icarus", tests="directed_floor")
    assert not failure, failure


@icarus
@exhaustive
def test_the_floors_bench_fails_if_the_floor_is_stuck(bench_folder):
    given = ODD | {"floor_register": "on"}
    verilog = stuck(core_verilog("air", given), "wanted_base")
    failure = core_failure(
        "air", given, bench_folder, "icarus", verilog=verilog, tests="directed_floor"
    )
    assert "expected:" in failure


@icarus
@exhaustive
@pytest.mark.parametrize("register", ["carries", "stopped"])
def test_the_byte_bench_fails_if_a_register_is_stuck(bench_folder, register):
    given, tests = directed_bytes.TINY, "directed_bytes"
    verilog = stuck(core_verilog("air", given), register)
    failure = core_failure(
        "air", given, bench_folder, "icarus", "fills", verilog=verilog, tests=tests
    )
    assert "expected:" in failure


@pytest.mark.parametrize(
    ("simulator", "given", "only"),
    [
        pytest.param("verilator", TINY, None, id="packets"),
        pytest.param("verilator", directed_bytes.TINY, None, id="bytes", marks=exhaustive),
        pytest.param("icarus", ODD, "lone|stop", id="icarus", marks=[icarus, exhaustive]),
    ],
)
def test_the_ledger(bench_folder, simulator, given, only):
    given = given | directed_ledger.GIVEN
    failure = core_failure("air", given, bench_folder, simulator, only, tests="directed_ledger")
    assert not failure, failure


@icarus
@exhaustive
@pytest.mark.parametrize("register", ["starts_sums", "admitted27"])
def test_the_ledgers_bench_fails_if_an_entry_outlives_its_flow(bench_folder, register):
    given, tests = TINY | directed_ledger.GIVEN, "directed_ledger"
    verilog = stuck(core_verilog("air", given), register)
    assert core_failure("air", given, bench_folder, "icarus", "lone", verilog=verilog, tests=tests)
