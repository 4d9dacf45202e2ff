import subprocess
import sys

import pytest

from flowsketch.support.cache import cached_folder
from flowsketch.support.errors import ToolError

FILL = """
import os, sys, time
from flowsketch.support.cache import cached_folder
def fill(folder):
    (folder / str(os.getpid())).touch()
    print("filling", flush=True)
    time.sleep(float(sys.argv[1]))
print(len(os.listdir(cached_folder("a/b", fill))))
"""


def test_a_failed_fill_leaves_no_entry_and_a_good_one_is_kept(tmp_path, monkeypatch):
    monkeypatch.setenv("FLOWSKETCH_CACHE", str(tmp_path))

    def dies(folder):
        (folder / "half").touch()
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        cached_folder("a/b", dies)
    folder = cached_folder("a/b", lambda folder: (folder / "whole").touch())
    assert cached_folder("a/b", dies) == folder
    assert [path.name for path in folder.iterdir()] == ["whole"]


def test_processes_share_one_fill_and_outlive_a_killed_one(tmp_path, monkeypatch):
    monkeypatch.setenv("FLOWSKETCH_CACHE", str(tmp_path))

    def start(seconds):
        return subprocess.Popen([sys.executable, "-c", FILL, seconds], stdout=subprocess.PIPE)

    with start("60") as killed:
        assert killed.stdout.readline() == b"filling\n"
        rivals = [start("0.5"), start("0.5")]
        killed.kill()
    assert sorted(rival.communicate()[0] for rival in rivals) == [b"1\n", b"filling\n1\n"]


def test_an_unusable_cache_says_what_to_set(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("FLOWSKETCH_CACHE", str(tmp_path / "file"))
    with pytest.raises(ToolError, match="FLOWSKETCH_CACHE"):
        cached_folder("a/b", lambda folder: None)


def test_renewing_keeps_the_old_folder_until_the_new_one_is_whole(tmp_path, monkeypatch):
    monkeypatch.setenv("FLOWSKETCH_CACHE", str(tmp_path))

    def held():
        return {str(path.relative_to(tmp_path)) for path in tmp_path.glob("*/*")}

    def fails(folder):
        (folder / "half").touch()
        raise ToolError("no network")

    cached_folder("tools", lambda folder: (folder / "old").touch())
    with pytest.raises(ToolError):
        cached_folder("tools", fails, renew=True)
    assert held() == {"tools/old"}
    cached_folder("tools", lambda folder: (folder / "new").touch(), renew=True)
    assert held() == {"tools/new"}
