import pytest

from flowsketch.spec.cache import cached_folder
from flowsketch.spec.errors import ToolError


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


def test_an_unusable_cache_says_what_to_set(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("FLOWSKETCH_CACHE", str(tmp_path / "file"))
    with pytest.raises(ToolError, match="FLOWSKETCH_CACHE"):
        cached_folder("a/b", lambda folder: None)
