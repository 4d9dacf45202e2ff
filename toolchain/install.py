"""A private install of nextpnr and Project X-Ray from Debian, leaving the system alone."""

import re
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

from flowsketch.support import process
from flowsketch.support.cache import cache_dir, cached_folder
from flowsketch.support.errors import InputError, ToolError

_SUITE = "forky"
_PACKAGES = ("nextpnr-himbaechel-xilinx", "prjxray", "prjxray-database")
KEYRING = Path("/usr/share/keyrings/debian-archive-keyring.gpg")
_FOLDER = "tools"


def prefix() -> Path:
    return cache_dir() / _FOLDER


def install(
    mirror: str | None, say: Callable[[str], None], *, keyring: Path = KEYRING, renew: bool = False
) -> None:
    for tool in ("apt-get", "dpkg"):
        if not shutil.which(tool):
            raise ToolError(
                f"{tool} is missing, so install nextpnr-himbaechel-xilinx and Project X-Ray "
                "in another way, as docs/install.md describes"
            )
    keyring = keyring.resolve()
    if re.search(r"[^\w/.+-]", str(keyring)):
        raise InputError(f"apt cannot take a keyring at {keyring}: copy it to a plainer path")
    if not keyring.is_file():
        raise ToolError(
            f"{keyring} is missing: install the package debian-archive-keyring, "
            "or name a copy of Debian's keyring with --keyring"
        )

    def unpack_into(folder: Path) -> None:
        with tempfile.TemporaryDirectory(dir=folder) as work:
            say(f"fetching {', '.join(_PACKAGES)} from Debian {_SUITE}")
            packages = _download(Path(work), mirror or _machine_mirror(), keyring)
            say(f"unpacking {len(packages)} packages into {prefix()}")
            for package in packages:
                process.run("dpkg", ["dpkg", "-x", package, folder])

    cached_folder(_FOLDER, unpack_into, renew=renew)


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


def _download(work: Path, mirror: str, keyring: Path) -> list[Path]:
    for folder in ("parts", "lists/partial", "cache/archives/partial"):
        (work / folder).mkdir(parents=True)
    (work / "status").touch()
    (work / "sources.list").write_text(f"deb [signed-by={keyring}] {mirror} {_SUITE} main\n")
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
