"""What a release read still opens, and what it wrote is still written. Fields may be added."""

import json
import re
from pathlib import Path

import pytest

from flowsketch.host.capture.reader import Capture
from flowsketch.host.cores import CORES
from flowsketch.host.targets import Target
from tests.released import record

RELEASE = Path(__file__).with_name("64a7d84")
DIGESTS = json.loads((RELEASE / "digests.json").read_text())
# Defaults that were changed to put results right. With these settings, nothing has changed.
AS_RELEASED = {
    f"{core}.{name}": value
    for core, kind in CORES.items()
    for name, value in kind.params.released_defaults().items()
}


def as_released(*cores):
    chosen = (name for name in AS_RELEASED if name.split(".")[0] in (cores or CORES))
    return [f"--set={name}={AS_RELEASED[name]}" for name in chosen]


@pytest.fixture(autouse=True)
def beside_the_files(monkeypatch):
    monkeypatch.chdir(RELEASE)


def kept(name):
    return json.loads((RELEASE / name).read_text())


def assert_holds(new, old, place="the document"):
    if isinstance(old, dict):
        assert new.keys() >= old.keys(), place
        for name in old:
            assert_holds(new[name], old[name], f"{place}, {name}")
    elif isinstance(old, list):
        assert len(new) == len(old), place
        for position, pair in enumerate(zip(new, old, strict=True)):
            assert_holds(*pair, f"{place}, {position}")
    else:
        assert new == (pytest.approx(old) if isinstance(old, float) else old), place


@pytest.mark.parametrize(
    ("name", "cores"), [("run.json", []), ("network.json", ["fea"]), ("evaluate.json", ["air"])]
)
def test_a_command_prints_the_json_that_it_did(name, cores):
    printed = record.printed(*record.COMMANDS[name], *as_released(*cores))
    assert_holds(json.loads(printed), kept(name))


def test_packets_prints_the_csv_that_it_did():
    assert record.printed(*record.COMMANDS["packets.csv"]) == Path("packets.csv").read_text()


def test_generate_writes_the_capture_that_it_did(tmp_path):
    record.printed("generate", tmp_path / "trace", *record.GENERATE)
    assert (tmp_path / "trace").read_bytes() == Path("trace.pcap").read_bytes()


def test_every_parameter_keeps_its_default_and_its_scope():
    def by_name(cores):
        return {row["parameter"]: row for rows in cores.values() for row in rows}

    today = by_name(json.loads(record.printed(*record.COMMANDS["cores.json"])))
    for name, row in by_name(kept("cores.json")).items():
        assert today[name].keys() >= row.keys()
        default = AS_RELEASED.get(name, today[name]["default"])
        assert (default, today[name]["set_at"]) == (row["default"], row["set_at"])


def test_a_probe_keeps_its_ports_its_registers_and_its_build_number(tmp_path):
    def macros(folder):
        return set(re.findall(r"^#define .*", (folder / "flowsketch_probe.h").read_text(), re.M))

    record.printed(*record.EXPORT, *as_released(), "--out", tmp_path)
    assert macros(tmp_path) >= macros(RELEASE) != set()
    ports = record.ports_of((tmp_path / "flowsketch_probe.v").read_text(), "flowsketch_probe")
    assert ports == Path("ports.txt").read_text().splitlines()


@pytest.mark.parametrize("name", record.REPORTS)
def test_a_report_still_describes_its_target(root, name):
    old = kept(f"report-{name}.json")
    described = Target.described(old).describe()
    assert described.keys() > {"target"}
    assert_holds(described, {field: old[field] for field in described.keys() & old.keys()})
    assert json.loads((root / f"build/reports/{name}.json").read_text()).keys() >= old.keys()


def before_rtp_was_corrected(run):
    """The release's words for two things that it got wrong. No stream's figures change here.

    It left outages out of a stream's loss, and its note said so. It also called a packet "not RTP"
    when the capture had cut the header off, as isp.pcap does.
    """
    gap = run["cores"]["gap"]
    if gap.get("streams"):
        gap["notes"][1] = (
            "A gap is a jump in a stream's numbers as they arrived, and need not be a loss. Of the "
            "numbers that it skips, those under `reordered` are elsewhere in the capture; those "
            "under `lost` are not. A stream's totals include its minor gaps, but not what its "
            "`restarts` skip: those are steps of gap.t2 or more, or times that the core had "
            "forgotten the stream."
        )
    reason = "a snap length of 50 bytes cuts what may be an RTP header"
    if cut := gap["skipped"].pop(reason, 0):
        gap["skipped"]["no sequence number (not RTP)"] += cut
        gap["warnings"].remove(f"{cut} packets skipped: {reason}")
        gap["notes"].insert(
            0, "No stream in the capture is RTP. gap.sequence=ip-id works on any IPv4 traffic."
        )
    return run


def before_the_captures_faults_were_named(run):
    """The release warned of none of these, and let one wild timestamp stretch a capture's time."""
    given = run["input"]
    for warning in [*given["warnings"]]:
        if re.search("are in tunnels|capture is skipped|machine dropped|is stamped", warning):
            given["warnings"].remove(warning)
        if "ipv4_options.pcap is stamped" in warning:
            assert given["seconds"] == 73962.169559
            given["seconds"] = 318654258.977069
    return run


@pytest.mark.parametrize(
    "how",
    [pytest.param(how, marks=[pytest.mark.exhaustive] * (how == "rtl")) for how in DIGESTS["runs"]],
)
def test_run_finds_in_the_real_captures_what_it_did(captures, how, monkeypatch):
    def with_no_fragment_marked(capture, batches=Capture.batches):
        """The release gave later fragments to gap, which found gaps in them that were none."""
        for batch in batches(capture):
            batch["later_fragment"] = False
            yield batch

    monkeypatch.setattr(Capture, "batches", with_no_fragment_marked)
    fields, wanted = set(DIGESTS["fields"]), DIGESTS["runs"][how]
    runs = {name: record.run_on(captures / name, how, *as_released()) for name in wanted}
    for correction in (before_rtp_was_corrected, before_the_captures_faults_were_named):
        runs = {name: correction(run) for name, run in runs.items()}
    assert {name: record.digest(run, fields) for name, run in runs.items()} == wanted
