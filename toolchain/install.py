"""A private install of nextpnr and Project X-Ray from Debian, leaving the system alone."""

import shutil
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

from filelock import FileLock

from flowsketch.spec.cache import cache_dir
from flowsketch.spec.errors import ToolError

SUITE = "forky"
PACKAGES = ("nextpnr-himbaechel-xilinx", "prjxray", "prjxray-database")
KEYRING = Path("/usr/share/keyrings/debian-archive-keyring.gpg")


def prefix() -> Path:
    return cache_dir() / "tools"


def install(mirror: str | None, say: Callable[[str], None]) -> None:
    """The prefix appears whole or not at all."""
    for tool in ("apt-get", "dpkg"):
        if not shutil.which(tool):
            raise ToolError(
                f"{tool} is missing, so install nextpnr-himbaechel-xilinx yourself and "
                "put it on PATH or name it in NEXTPNR_HIMBAECHEL_XILINX"
            )
    if not KEYRING.exists():
        raise ToolError(f"{KEYRING} is missing: install the package debian-archive-keyring")
    mirror = mirror or _machine_mirror()
    cache_dir().mkdir(parents=True, exist_ok=True)
    with FileLock(cache_dir() / "tools.lock"), tempfile.TemporaryDirectory(dir=cache_dir()) as tmp:
        if prefix().exists():
            return
        say(f"fetching {', '.join(PACKAGES)} from Debian {SUITE}")
        packages = _download(Path(tmp), mirror)
        say(f"unpacking {len(packages)} packages into {prefix()}")
        unpacked = Path(tmp, "prefix")
        for package in packages:
            _run("dpkg", "-x", str(package), str(unpacked))
        unpacked.rename(prefix())


def _machine_mirror() -> str:
    def mirrors(*options: str) -> list[str]:
        query = ("apt-get", "indextargets", *options, "--format", "$(REPO_URI)")
        return _run(*query, *([] if options else ["Label: Debian"])).split()

    # Before the machine's first `apt-get update` there are no labels to go by.
    found = mirrors() or [
        uri for uri in mirrors("--no-release-info") if uri.rstrip("/").endswith("/debian")
    ]
    if not found:
        raise ToolError("this machine's apt sources name no Debian mirror: give one with --mirror")
    return found[0]


def _download(work: Path, mirror: str) -> list[Path]:
    for folder in ("parts", "lists/partial", "cache/archives/partial"):
        (work / folder).mkdir(parents=True)
    (work / "status").touch()
    (work / "sources.list").write_text(f"deb [signed-by={KEYRING}] {mirror} {SUITE} main\n")
    folders = {
        "Dir::Etc::sourcelist": "sources.list",
        "Dir::Etc::sourceparts": "parts",
        "Dir::State::lists": "lists",
        "Dir::State::status": "status",
        "Dir::Cache": "cache",
    }
    apt = ["apt-get", "-q", *(f"-o{option}={work / name}" for option, name in folders.items())]
    _run(*apt, "update", "--error-on=any")
    _run(*apt, "install", "--yes", "--download-only", "--no-install-recommends", *PACKAGES)
    return sorted((work / "cache/archives").glob("*.deb"))


def _run(*command: str) -> str:
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        lines = done.stderr.strip().splitlines() or [f"exit status {done.returncode}"]
        cause = next((line for line in lines if line.startswith("E:")), lines[-1])
        raise ToolError(f"{command[0]} failed: {cause}")
    return done.stdout
