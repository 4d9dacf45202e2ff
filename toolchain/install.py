"""A private install of nextpnr and Project X-Ray from Debian, leaving the system alone."""

import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

from flowsketch.support import process
from flowsketch.support.cache import cache_dir, cached_folder
from flowsketch.support.errors import ToolError

_SUITE = "forky"
_PACKAGES = ("nextpnr-himbaechel-xilinx", "prjxray", "prjxray-database")
_KEYRING = Path("/usr/share/keyrings/debian-archive-keyring.gpg")
_FOLDER = "tools"


def prefix() -> Path:
    return cache_dir() / _FOLDER


def install(mirror: str | None, say: Callable[[str], None]) -> None:
    for tool in ("apt-get", "dpkg"):
        if not shutil.which(tool):
            raise ToolError(
                f"{tool} is missing, so install nextpnr-himbaechel-xilinx yourself and "
                "put it on PATH or name it in NEXTPNR_HIMBAECHEL_XILINX"
            )
    if not _KEYRING.exists():
        raise ToolError(f"{_KEYRING} is missing: install the package debian-archive-keyring")

    def unpack_into(folder: Path) -> None:
        with tempfile.TemporaryDirectory(dir=folder) as work:
            say(f"fetching {', '.join(_PACKAGES)} from Debian {_SUITE}")
            packages = _download(Path(work), mirror or _machine_mirror())
            say(f"unpacking {len(packages)} packages into {prefix()}")
            for package in packages:
                process.run("dpkg", ["dpkg", "-x", package, folder])

    cached_folder(_FOLDER, unpack_into)


def _machine_mirror() -> str:
    def mirrors(option: str) -> list[str]:
        query = ["apt-get", "indextargets", "--format", "$(REPO_URI)", option]
        return [word for word in process.run("apt-get", query).split() if "://" in word]

    # Before the machine's first `apt-get update` there are no labels to go by.
    found = mirrors("Label: Debian") or [
        uri for uri in mirrors("--no-release-info") if uri.rstrip("/").endswith("/debian")
    ]
    if not found:
        raise ToolError("this machine's apt sources name no Debian mirror: give one with --mirror")
    return found[0]


def _download(work: Path, mirror: str) -> list[Path]:
    for folder in ("parts", "lists/partial", "cache/archives/partial"):
        (work / folder).mkdir(parents=True)
    (work / "status").touch()
    (work / "sources.list").write_text(f"deb [signed-by={_KEYRING}] {mirror} {_SUITE} main\n")
    folders = {
        "Dir::Etc::sourcelist": "sources.list",
        "Dir::Etc::sourceparts": "parts",
        "Dir::State::lists": "lists",
        "Dir::State::status": "status",
        "Dir::Cache": "cache",
    }
    apt = ["apt-get", "-q", *(f"-o{option}={work / name}" for option, name in folders.items())]
    process.run("apt-get", [*apt, "update", "--error-on=any"])
    fetch = ["install", "--yes", "--download-only", "--no-install-recommends", *_PACKAGES]
    process.run("apt-get", [*apt, *fetch])
    return sorted((work / "cache/archives").glob("*.deb"))
