"""A core that is too small says so, and one with room does not."""

import numpy as np
import pytest

from benchmarks import load
from flowsketch.host.cores import CORES
from flowsketch.host.measure.distinct import DistinctKeys
from flowsketch.reference.traces import play, random_flows


def test_every_core_has_load_counters_and_a_sweep():
    assert {name for name, kind in CORES.items() if kind.params().load_counters} == {*CORES}
    assert load.SWEEPS.keys() >= CORES.keys()


@pytest.mark.parametrize("shape", load.SHAPES)
@pytest.mark.parametrize("core", load.SWEEPS)
def test_spoilt_results_come_with_a_warning_and_a_remedy(core, shape):
    points = list(load.points(core, load.SHAPES[shape], (0.3, 1, 3, 10)))
    assert [point.fault for point in points] == [None] * 4
    assert points[0].f1 > load.SPOILT > points[-1].f1


@pytest.mark.exhaustive
@pytest.mark.parametrize("core", load.SWEEPS)
def test_the_hardware_counts_its_load_as_the_model_does(core):
    hardware, model = (next(load.points(core, 0, [10], engine=each)) for each in ("rtl", "model"))
    assert hardware.measured == model.measured and hardware.measured.warning


def test_paced_flows_that_push_each_other_out_are_warned_of_in_every_view(
    flowsketch, saved, tmp_path
):
    flows = random_flows(24_000, np.random.default_rng(1))
    run = ["run", saved(play(flows, np.arange(100_000) % len(flows))), "--core=gap"]
    text = flowsketch(*run, "--html", tmp_path / "page")
    found = flowsketch(*run, "--json").json["cores"]["gap"]
    (warning,) = found["warnings"]
    size = found["load"]["remedy"]["memory_kb"]
    assert warning.endswith(f"set gap.memory_kb={size}") and found["load"]["overloaded"]
    assert warning in text.err and "OVERLOADED" in text.out
    assert warning in (tmp_path / "page").read_text()
    assert found["mismatches"] == 0

    roomy = flowsketch(*run, "--engine=model", f"--set=gap.memory_kb={size}")
    assert "warning" not in roomy.err and "of its limit" in roomy.out
    assert flowsketch(*run, "--engine=exact", "--json").json["cores"]["gap"]["load"] is None


def test_the_demo_overloads_no_core(flowsketch):
    done = flowsketch("run", "--engine=model", "--json", *(f"--core={name}" for name in CORES))
    assert not [name for name, core in done.json["cores"].items() if core["load"]["overloaded"]]


@pytest.mark.parametrize("count", [0, 700, 300_000])
def test_distinct_keys_are_counted_within_a_tenth(count):
    distinct, keys = DistinctKeys(), np.arange(2 * count, dtype=np.uint64).reshape(-1, 2)
    for batch in (keys[: count // 2], keys, keys[::-1]):
        distinct.add(batch)
    assert len(distinct) == pytest.approx(count, rel=0.1)
