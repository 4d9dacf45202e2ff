"""Every component says what its ports are, how late its outputs come, and which control wins."""

import ast
import inspect
import re
import textwrap
from fnmatch import fnmatch
from importlib import import_module
from pkgutil import walk_packages

import pytest
from amaranth.lib import wiring

from flowsketch import hdl
from flowsketch.hdl.export.internals import instances
from flowsketch.host.cores import CORES

SECTIONS = ("Ports", "Latency", "When controls coincide")


def components():
    for found in walk_packages(hdl.__path__, "flowsketch.hdl."):
        for _, cls in inspect.getmembers(import_module(found.name), inspect.isclass):
            if issubclass(cls, wiring.Component) and cls.__module__ == found.name:
                yield cls


COMPONENTS = list(components())
every_component = pytest.mark.parametrize("cls", COMPONENTS, ids=lambda cls: cls.__name__)


def section(cls, heading):
    """Of the class's own docstring, not of one that it inherits."""
    found = re.search(rf"^{heading}:\n((?:    .*\n?)+)", inspect.cleandoc(cls.__doc__ or ""), re.M)
    return textwrap.dedent(found[1]) if found else ""


def undescribed(cls, ports):
    """An entry starts `name:` or `name, name:`, and `s_axis_*` stands for a bus. A base class may
    describe the ports that it brings.
    """
    text = "\n".join(section(each, "Ports") for each in cls.__mro__)
    heads = re.findall(r"^([\w*]+(?:,\s+[\w*]+)*):", text, re.M)
    described = [name.strip() for head in heads for name in head.split(",")]
    return {port for port in ports if not any(fnmatch(port, name) for name in described)}


def ports_in_source(cls):
    """Those that are spelt out: `"name": In(...)`, `name=In(...)` or `name: In(...)`."""
    for node in ast.walk(ast.parse(inspect.getsource(cls))):
        match node:
            case ast.Dict(keys, values):
                pairs = zip((getattr(key, "value", None) for key in keys), values, strict=True)
            case ast.keyword(name, value) | ast.AnnAssign(ast.Name(name), value):
                pairs = [(name, value)]
            case _:
                continue
        for name, value in pairs:
            if isinstance(name, str) and ast.unparse(value).startswith(("In(", "Out(")):
                yield name


@every_component
def test_it_has_the_three_sections(cls):
    assert [heading for heading in SECTIONS if not section(cls, heading)] == []


@every_component
def test_it_describes_the_ports_in_its_source(cls):
    assert undescribed(cls, ports_in_source(cls)) == set()


@pytest.mark.parametrize("name", CORES)
def test_a_core_and_its_parts_describe_the_ports_that_they_are_built_with(name):
    core = CORES[name].rtl(CORES[name].params())
    parts = [part for part, _ in instances(core) if type(part) in COMPONENTS]
    missing = {type(part): undescribed(type(part), part.signature.members) for part in parts}
    assert parts and not any(missing.values()), missing


def test_a_port_that_is_left_out_is_noticed():
    (ledger,) = (cls for cls in COMPONENTS if cls.__name__ == "Ledger")
    ports = {*ports_in_source(ledger)}
    assert {"posting", "report"} < ports
    assert undescribed(ledger, {*ports, "walk"}) == {"walk"}
