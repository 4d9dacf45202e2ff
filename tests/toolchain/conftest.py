import json

import pytest

from flowsketch.constraints.parts import XC7A100T
from flowsketch.support.errors import ToolError
from flowsketch.toolchain import tools
from flowsketch.toolchain.bitstream.database import Database
from flowsketch.toolchain.netlist import Netlist


@pytest.fixture(scope="session")
def database():
    """A test that asks for this needs all that `flowsketch setup` installs."""
    try:
        tools.nextpnr(XC7A100T)
        return Database(XC7A100T)
    except ToolError as error:
        pytest.skip(str(error))


@pytest.fixture
def netlist(tmp_path):
    def make(*kinds, **parameters):
        rest = {"attributes": {}, "parameters": parameters, "connections": {}}
        cells = {f"cell{n}": {"type": kind, **rest} for n, kind in enumerate(kinds)}
        document = {"modules": {"top": {"cells": cells, "netnames": {}}}}
        (tmp_path / "netlist.json").write_text(json.dumps(document))
        return Netlist(tmp_path / "netlist.json")

    return make
