"""Gives each lane of a carry chain a LUT of its own.

ABC shares an adder's XORs and inverters with other logic. nextpnr would then pass such a LUT's
output through a second one in the chain's slice, which is one more level on the path.
"""

from collections import Counter
from copy import deepcopy
from itertools import count
from typing import Any


def unshare_carry_luts(module: dict[str, Any]) -> None:
    """`module` is in Yosys's JSON, and is changed in place."""
    cells = module["cells"]
    luts = {
        cell["connections"]["O"][0]: name
        for name, cell in cells.items()
        if cell["type"] in ("INV", "LUT1", "LUT2")
    }
    chains = [cell["connections"] for cell in cells.values() if cell["type"] == "CARRY4"]
    pins = Counter(
        net for c in cells.values() for nets in c["connections"].values() for net in nets
    )
    known = (bit for wire in module["netnames"].values() for bit in wire["bits"])
    new_nets = count(1 + max(bit for bit in known if isinstance(bit, int)))
    for ports in chains:
        for lane, net in enumerate(ports["S"]):
            # Two pins are the LUT's and this lane's.
            if net in luts and pins[net] > 2:
                pins[net] -= 1
                own = ports["S"][lane] = next(new_nets)
                name = f"{luts[net]}$copy{own}"
                cells[name] = deepcopy(cells[luts[net]])
                cells[name]["connections"]["O"] = [own]
                module["netnames"][f"{name}$O"] = {"hide_name": 1, "bits": [own], "attributes": {}}
