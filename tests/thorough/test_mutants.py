"""Takes each forwarding path out in turn, and requires the core's bench to fail."""

import re

from tests.sim.running import core_failure, core_verilog

# A cut passes on `value | 0`, in a module of its own.
CUT = re.compile(
    r"(module \\\S*?\.core\.(?P<name>\S*"
    r"(?:forwards|rewritten|earlier|stakes|(?:spill[12]_|grows2_|is_set2_|replaced|by_same_key)\d))"
    r"_cut .*?assign [^=]*=)(?P<value>[^;]*\|[^;]*);",
    re.S,
)
REGISTER = re.compile(
    r"\b((?P<name>gets_move\d|source\d|shares\d|shared[12]_\d) <=)(?P<value>[^;]*);"
)
LONE_LUT = re.compile(
    r"\b(assign (?P<name>(?:hit[12]_|displaces[12]_|relinks)\d) =)(?P<value>[^;]*);"
)
# Rows take packets in turn, so a row's next packet is never in the very next cycle.
UNUSED = {"fea": ["rows.row.forwards"]}
SWITCH = '\n  integer mutant;\n  initial if (!$value$plusargs("mutant=%d", mutant)) mutant = -1;\n'


def with_switches(verilog, paths):
    """The instances of one path in the source, as in the rows of a table, go out together."""

    def switchable(match):
        number = paths.setdefault(
            re.sub(r"(?<!gets_move)\d+(?=\.|$)", "", match["name"]), len(paths)
        )
        return f"{match[1]} mutant == {number} ? 0 : ({match['value']});"

    for pattern in (CUT, REGISTER, LONE_LUT):
        verilog = pattern.sub(switchable, verilog)
    return re.sub(r"^module [^;]*;", lambda head: head[0] + SWITCH, verilog, flags=re.M)


def test_every_forwarding_path_is_missed(tiny, bench_folder):
    verilog = with_switches(core_verilog(tiny.name, tiny.given), paths := {})

    def fails(number):
        mutant = {"verilog": verilog, "plusargs": [f"+mutant={number}"]}
        return core_failure(tiny.name, tiny.given, bench_folder, "verilator", **mutant)

    assert not fails(-1)
    survivors = [name for name, number in paths.items() if not fails(number)]
    print(f"{tiny.name}: {len(paths)} paths taken out")
    assert len(paths) > 4 and survivors == UNUSED.get(tiny.name, [])
