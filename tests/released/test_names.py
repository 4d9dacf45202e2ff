"""Code that was written against a release, or against the manual, still imports and calls."""

import inspect
import re
import runpy
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name

import pytest

from flowsketch.support.moved import MOVED
from tests.released import record

RELEASE = Path(__file__).with_name("64a7d84")
# The lines of public.txt, by module.
PUBLIC = {
    module: [line.split() for line in lines]
    for block in re.split(r"\n(?=\S)", (RELEASE / "public.txt").read_text())
    for module, *lines in [block.splitlines()]
}


def accepts(value, arguments):
    """Whether every call that was right with these arguments still is."""
    now = record.arguments_of(value)
    names = [word.rstrip("=") for word in now]
    positional = [word.rstrip("=") for word in " ".join(arguments).partition("*")[0].split()]
    required = {word for word in now if not word.endswith("=")}
    return (
        names[: len(positional)] == positional
        and {word.rstrip("=") for word in arguments} - {"*"} <= {*names}
        and required - {"*"} <= {*arguments}
    )


@pytest.mark.parametrize(
    ("before", "still"),
    [("a b= * c=", True), ("a b", True), ("b a", False), ("a= b=", False), ("a * d=", False)],
)
def test_a_changed_signature_is_noticed(before, still):
    assert accepts(lambda a, b=0, *, c=0: None, before.split()) == still


@pytest.mark.parametrize("module", PUBLIC)
def test_a_released_module_has_its_names_and_their_arguments(module):
    imported, broken = import_module(module), {}
    for name, *arguments in PUBLIC[module]:
        try:
            value = imported
            for part in name.split("."):
                value = getattr(value, part)
        except AttributeError:
            broken[name] = "is gone"
            continue
        if (arguments or inspect.isfunction(value)) and not accepts(value, arguments):
            broken[name] = f"took {arguments}, and takes {record.arguments_of(value)}"
    assert not broken


def test_the_table_of_moves_has_only_released_modules():
    assert {f"flowsketch.{old}" for old in MOVED} <= PUBLIC.keys()


@pytest.mark.parametrize("old", [old for old, new in MOVED.items() if isinstance(new, str)])
def test_a_moved_module_is_one_module_under_both_names(old):
    assert import_module(f"flowsketch.{old}") is import_module(f"flowsketch.{MOVED[old]}")


def test_every_documented_name_imports(root):
    released = (RELEASE / "documented.txt").read_text().split()
    today = record.documented_names(root)
    assert {"flowsketch.host.api.run", "flowsketch.hdl.lib.core.Core"} < {*today}
    for name in {*released, *today}:
        resolve_name(name)


def test_the_released_example_still_runs(capsys):
    runpy.run_path(RELEASE / "gap_alarm.py", run_name="__main__")
    assert capsys.readouterr().out == "9 numbers skipped\n"
