import re
import tomllib

import pytest

MAY_IMPORT = {
    "spec": set(),
    "hdl": {"spec"},
    "reference": {"spec"},
    "constraints": {"spec", "hdl", "reference"},
    "sim": {"spec", "hdl", "reference"},
    "toolchain": {"spec", "hdl", "reference", "constraints", "sim"},
}


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_run_one_way(root, package):
    for path in (root / package).rglob("*.py"):
        used = set(re.findall(r"^\s*(?:from|import) flowsketch\.(\w+)", path.read_text(), re.M))
        assert used <= MAY_IMPORT[package] | {package}, path


def test_every_package_is_shipped(root):
    listed = tomllib.loads((root / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {
        ".".join(("flowsketch", *path.parent.relative_to(root).parts))
        for package in [*MAY_IMPORT, "host"]
        for path in (root / package).rglob("__init__.py")
    }
    assert set(listed) == found
