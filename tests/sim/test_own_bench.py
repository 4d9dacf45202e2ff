"""examples/own_bench, run as its docstring says."""

import os
import shlex
import subprocess
import sys

import pytest


@pytest.mark.needs("iverilog")
@pytest.mark.parametrize("other_export", [[], ["--set=gap.buckets=2"]], ids=["right", "wrong"])
def test_a_core_in_a_users_wrapper(flowsketch, root, tmp_path, monkeypatch, other_export):
    """Fewer buckets than the model has are wiped sooner, which the scoreboard must notice."""
    example = root / "examples/own_bench/loss_counter_bench.py"
    export, (_, script, verilog) = map(shlex.split, example.read_text().splitlines()[2:4])
    monkeypatch.chdir(tmp_path)
    assert flowsketch(*export[1:], *other_export).status == 0
    done = subprocess.run(
        [sys.executable, root / script, verilog],
        env={**os.environ, "PYTEST_CURRENT_TEST": "", "COCOTB_REWRITE_ASSERTION_FILES": ""},
        capture_output=True,
        text=True,
    )
    assert done.returncode == bool(other_export), done.stdout + done.stderr
    assert ("mismatch on command 1 " if other_export else "PASS=1") in done.stdout
