import tomllib


def test_every_package_is_shipped(root):
    settings = tomllib.loads((root / "pyproject.toml").read_text())["tool"]["setuptools"]
    found = {
        ".".join(("flowsketch", *path.parent.relative_to(root).parts))
        for folder in settings["package-dir"].values()
        for path in (root / folder).rglob("__init__.py")
    }
    assert set(settings["packages"]) == found
