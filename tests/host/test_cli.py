import subprocess
import sys

import pytest

MAIN = [sys.executable, "-c", "import sys; from flowsketch.host.cli import main; sys.exit(main())"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("", "COMMAND"),
        ("run no-such.pcap", "cannot read no-such.pcap: No such file"),
        ("run .", "Is a directory"),
        ("run --core ari", "did you mean air?"),
        ("run --set air.treshold=5", "did you mean air.threshold?"),
        ("run --set threshold=5", "CORE.PARAM=VALUE"),
        ("run --set air.threshold=many", "air.threshold must be a whole number"),
        ("run --config no-such.toml", "cannot read no-such.toml"),
        ("run --engine model --waveform here", "--engine rtl"),
        ("run --top -1", "0 or more"),
        ("generate out.pcap --flows 0", "--flows"),
        ("generate no/such/folder.pcap --packets 1", "cannot write"),
        ("build nothing", "there is no target 'nothing'"),
    ],
)
def test_bad_input_gets_one_sentence(refused, arguments, cause):
    assert cause in refused(*arguments.split())


def test_set_overrides_the_file(flowsketch, tmp_path):
    config = tmp_path / "sketch.toml"
    config.write_bytes(b"\xef\xbb\xbfversion = 1\r\n[air]\r\nthreshold = 900\r\nmemory_kb = 64\r\n")
    done = flowsketch(
        "run", "--engine=model", "--json", "--config", config, "--set=air.memory_kb=32"
    )
    parameters = done.json["cores"]["air"]["parameters"]
    assert (parameters["threshold"], parameters["memory_kb"]) == (900, 32)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("threshold = 5", "under a core's heading"),
        ("[air\n", "not valid TOML"),
        ("version = 2", "version 2"),
        ("[air]\nthreshold = [5]", "air.threshold must be"),
    ],
)
def test_bad_configuration(refused, tmp_path, text, cause):
    (tmp_path / "bad.toml").write_text(text)
    assert cause in refused("run", "--config", tmp_path / "bad.toml")


def test_generate_follows_its_seed(flowsketch, tmp_path):
    for name, seed in zip("abc", (1, 1, 2), strict=True):
        flowsketch("generate", tmp_path / name, "--packets", 500, "--seed", seed)
    a, b, c = ((tmp_path / name).read_bytes() for name in "abc")
    assert a == b != c


def test_pipes_work_and_a_closed_one_is_quiet(flowsketch, tmp_path):
    flowsketch("generate", tmp_path / "trace", "--packets", 20_000)
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([*MAIN, "packets", "-"], **pipes) as child:
        child.stdin.write((tmp_path / "trace").read_bytes())
        child.stdin.close()
        assert child.stdout.readline().startswith(b"frame,src")
        assert child.stdout.readline().startswith(b"1,10.")
        child.stdout.close()
        assert child.stderr.read() == b""


def test_verilog_has_conventional_ports(flowsketch, tmp_path):
    done = flowsketch("verilog", "air", "--out", tmp_path, "--set", "air.memory_kb=4")
    text = (tmp_path / "flowsketch_air.v").read_text()
    assert done.status == 0
    assert "input [111:0] s_axis_tdata;" in text
    assert "output [143:0] m_axis_tdata;" in text
