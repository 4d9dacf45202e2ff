"""The words on a design's streams, as a SystemVerilog package."""

from collections.abc import Iterator, Mapping
from enum import Enum, EnumMeta

from amaranth import Shape, ShapeLike
from amaranth.lib import data

from flowsketch.hdl.export.yosys import keywords_among


def padded(layout: data.StructLayout, width: int) -> data.StructLayout:
    return data.StructLayout({**layout.members, "padding": width - layout.size})


def package(name: str, words: Mapping[str, data.StructLayout], constants: Mapping[str, int]) -> str:
    """Each word becomes a packed struct, `WORD_t`."""
    keywords = keywords_among(name for word in words.values() for name in _field_names(word))
    types = _Types(keywords)
    for word, layout in words.items():
        types.declare_struct(word, layout)
    numbers = [f"localparam int {each.upper()} = {value};" for each, value in constants.items()]
    blocks = ("".join(f"  {line}\n" for line in lines) for lines in [numbers, *types.declarations])
    body = "\n".join(blocks)
    return f"`timescale 1ns / 1ps\n\npackage {name};\n{body}endpackage\n"


def _field_names(layout: data.StructLayout) -> Iterator[str]:
    for name, shape in layout.members.items():
        yield name
        if isinstance(shape, data.StructLayout):
            yield from _field_names(shape)


class _Types:
    """Declares each type before the first struct that uses it."""

    def __init__(self, keywords: set[str]) -> None:
        self.declarations: list[list[str]] = []
        self._keywords = keywords
        self._inner_structs: dict[str, data.StructLayout] = {}

    def declare_struct(self, name: str, layout: data.StructLayout) -> None:
        # A packed struct starts from its most significant field.
        fields = [
            f"  {self._type(name, field_name, field.shape)} {self._spelt(field_name)};"
            f"  // [{field.offset + field.width - 1}:{field.offset}]"
            for field_name, field in reversed([*layout])
            if field.width
        ]
        self.declarations.append(["typedef struct packed {", *fields, f"}} {name}_t;"])

    def _spelt(self, name: str) -> str:
        return f"{name}_" if name in self._keywords else name

    def _type(self, owner: str, name: str, shape: ShapeLike) -> str:
        if isinstance(shape, data.StructLayout):
            # Every word starts with the same key, which so gets one type.
            if self._inner_structs.get(name, shape) != shape:
                name = f"{owner}_{name}"
            if name not in self._inner_structs:
                self._inner_structs[name] = shape
                self.declare_struct(name, shape)
            return f"{name}_t"
        width, signed = (plain := Shape.cast(shape)).width, plain.signed
        bits = "logic" + " signed" * signed + f" [{width - 1}:0]" * (width > 1)
        if not isinstance(shape, EnumMeta):
            return bits
        self._declare_enum(f"{owner}_{name}", bits, width, shape)
        return f"{owner}_{name}_t"

    def _declare_enum(self, name: str, bits: str, width: int, shape: EnumMeta) -> None:
        labelled: Mapping[str, Enum] = shape.__members__
        members = [
            f"  {name.upper()}_{label} = {width}'d{member.value},"
            for label, member in labelled.items()
        ]
        members[-1] = members[-1].removesuffix(",")
        self.declarations.append([f"typedef enum {bits} {{", *members, f"}} {name}_t;"])
