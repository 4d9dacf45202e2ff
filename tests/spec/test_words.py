from amaranth.lib import data
from hypothesis import given
from hypothesis import strategies as st

from flowsketch.spec.words import fields_of, fill, from_ints, pack, to_ints, unpack


@given(st.data(), st.lists(st.integers(1, 150), min_size=1, max_size=6))
def test_bulk_packing_agrees_with_amaranth(draw, widths):
    layout = data.StructLayout({f"f{n}": width for n, width in enumerate(widths)})
    values = {name: draw.draw(st.integers(0, 2**field.width - 1)) for name, field in layout}
    columns = {name: from_ints([value], layout[name].width) for name, value in values.items()}
    words = pack(layout, 1, columns)

    assert to_ints(words) == to_ints(fill(layout, [values])) == [layout.const(values).as_bits()]
    assert fields_of(layout, to_ints(words)[0]) == values
    for name, value in values.items():
        assert to_ints(unpack(layout, words, name).reshape(1, -1)) == [value]
