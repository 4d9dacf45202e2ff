"""Writes down what a release offers and prints, for the tests beside this file.

Run it with that release's Python: `python record.py ITS_CHECKOUT CAPTURES FOLDER`. FOLDER must
already hold `sketch.toml`. The tests use the same functions on today's code.
"""

import contextlib
import hashlib
import inspect
import io
import json
import re
import shutil
import sys
from importlib import import_module
from pathlib import Path

from flowsketch.host.cli import main

PACKAGES = ("spec", "hdl", "reference", "constraints", "sim", "toolchain", "host")
CORES = [f"--core={name}" for name in ("air", "gap", "af", "sf", "fea")]
GENERATE = ["--packets=600", "--flows=12", "--skew=1.5", "--ipv6=0.3", "--gaps=0.02"]
INPUTS = ["trace.pcap", "--config=sketch.toml", "--json"]
# By the file that keeps what each prints. They run in FOLDER.
COMMANDS = {
    "run.json": ["run", *INPUTS, *CORES, "--engine=model"],
    "cores.json": ["cores", "--json"],
    "network.json": ["network", *INPUTS, "--engine=model", "--topology=spine-leaf"],
    "evaluate.json": ["evaluate", *INPUTS, "--core=air", "--memory=16", "--seeds=1", "--jobs=1"],
    "packets.csv": ["packets", "trace.pcap"],
}
EXPORT = ["verilog", "probe", "--config=sketch.toml", *CORES, "--width=512"]
REPORTS = ("gap-so", "probe-air", "arty-a7-35")
TUNED = "air.threshold=20 air.epoch=1500 gap.sequence=rtp af.window=200 af.alpha=3 sf.window=1s"
# How each real capture is run.
RUNS = {
    "model": ["--engine=model"],
    "exact": ["--engine=exact"],
    "tuned": ["--engine=model", *(f"--set={each}" for each in TUNED.split())],
    "rtl": ["--engine=rtl"],
}


def printed(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert main([str(each) for each in arguments]) == 0
    return out.getvalue()


def run_on(capture, how, *more):
    return json.loads(printed("run", capture, "--json", *CORES, *RUNS[how], *more))


def fields_in(value):
    if isinstance(value, dict):
        return set(value).union(*map(fields_in, value.values()))
    return set().union(*map(fields_in, value)) if isinstance(value, list) else set()


def digest(document, fields):
    """Blind to fields that a later release adds, and to nothing else."""

    def known(value):
        if isinstance(value, dict):
            return {name: known(each) for name, each in value.items() if name in fields}
        return list(map(known, value)) if isinstance(value, list) else value

    return hashlib.sha256(json.dumps(known(document)).encode()).hexdigest()[:16]


def ports_of(verilog, top):
    body = re.search(rf"^module {top}\(.*?^endmodule", verilog, re.S | re.M)[0]
    return sorted(re.findall(r"^  ((?:input|output) .*);", body, re.M))


def documented_names(root):
    """Every dotted name and import in the manual and the examples."""
    files = [root / "README.md", *root.glob("docs/*.md"), *root.glob("examples/**/*.py")]
    text = "\n".join(path.read_text() for path in files)
    names = set(re.findall(r"`(flowsketch(?:\.\w+){2,})", text))
    for module, imported in re.findall(r"^from (flowsketch\S+) import (\([^)]*|.*)", text, re.M):
        names |= {f"{module}.{name}" for name in re.findall(r"\w+", imported)}
    return sorted(name for name in names if ".CORE" not in name)


def arguments_of(value):
    """`name=` has a default, and those after `*` are given by keyword."""
    if not (inspect.isfunction(value) or inspect.ismethod(value) or inspect.isclass(value)):
        return []
    if inspect.isclass(value):
        return arguments_of(value.__init__)[1:]
    words = []
    for each in inspect.signature(value).parameters.values():
        if each.kind in (each.KEYWORD_ONLY, each.VAR_POSITIONAL) and "*" not in words:
            words.append("*")
        if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            words.append(each.name + "=" * (each.default is not each.empty))
    return words


def public_names(root):
    """A line for each module, function, class and method, with its arguments."""
    for path in sorted(path for each in PACKAGES for path in root.glob(f"{each}/**/*.py")):
        parts = path.relative_to(root).with_suffix("").parts
        module = import_module(".".join(["flowsketch", *parts]).removesuffix(".__init__"))
        yield module.__name__
        for name, value in vars(module).items():
            own = getattr(value, "__module__", None) == module.__name__ and callable(value)
            own |= bool(re.search(rf"^{name}\b[^\n(]* = ", path.read_text(), re.M))
            if name.startswith("_") or not (own or name in getattr(module, "__all__", ())):
                continue
            yield " ".join([f"  {name}", *arguments_of(value)])
            for member in vars(value) if own and inspect.isclass(value) else ():
                if not member.startswith("_") and member != "elaborate":
                    method = getattr(value, member, None)
                    yield " ".join([f"  {name}.{member}", *arguments_of(method)])


def record(root, captures):
    def write(name, lines):
        Path(name).write_text("".join(f"{line}\n" for line in lines))

    write("public.txt", public_names(root))
    write("documented.txt", documented_names(root))
    printed("generate", "trace.pcap", *GENERATE)
    for name, arguments in COMMANDS.items():
        text = printed(*arguments)
        Path(name).write_text(json.dumps(json.loads(text)) + "\n" if "json" in name else text)

    printed(*EXPORT, "--out=export")
    shutil.copy("export/flowsketch_probe.h", ".")
    write("ports.txt", ports_of(Path("export/flowsketch_probe.v").read_text(), "flowsketch_probe"))
    shutil.rmtree("export")
    shutil.copy(root / "examples/gap_alarm.py", ".")
    for name in REPORTS:
        shutil.copy(root / f"build/reports/{name}.json", f"report-{name}.json")

    files = sorted(path for each in ("traffic", "formats") for path in captures.glob(f"{each}/*"))
    found = {how: {} for how in RUNS}
    for path in (path for path in files if ".expected." not in path.name):
        for how in RUNS if path.parent.name == "traffic" else ["model"]:
            found[how][str(path.relative_to(captures))] = run_on(path, how)
    fields = fields_in([document for runs in found.values() for document in runs.values()])
    digests = {how: {k: digest(v, fields) for k, v in runs.items()} for how, runs in found.items()}
    write("digests.json", [json.dumps({"fields": sorted(fields), "runs": digests}, indent=1)])


if __name__ == "__main__":
    root, captures, folder = (Path(each).resolve() for each in sys.argv[1:])
    with contextlib.chdir(folder):
        record(root, captures)
