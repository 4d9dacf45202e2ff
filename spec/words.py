"""Stream payloads in bulk. A batch of words is an array with one row of 64-bit limbs for each."""

import weakref
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from amaranth.lib import data
from numpy.typing import ArrayLike, NDArray

from flowsketch.support.jit import compiled

Words = NDArray[np.uint64]
LIMB_BITS = 64


class LimbedLayout(data.StructLayout):
    """A field of this shape is `Words` however narrow it is, so that its users need one form."""


class _Cuts(NamedTuple):
    size: int
    fields: dict[str, tuple[int, int]]  # each one's offset and width
    limbed: frozenset[str]


_CUTS: dict[int, _Cuts] = {}


def limbs(width: int) -> int:
    return -(-width // LIMB_BITS)


def no_words(layout: data.Layout) -> Words:
    return np.empty((0, limbs(_cuts(layout).size)), np.uint64)


def places_of(layout: data.Layout) -> Mapping[str, tuple[int, int]]:
    """Each field's offset and width."""
    return _cuts(layout).fields


def pack(layout: data.Layout, count: int, columns: Mapping[str, ArrayLike]) -> Words:
    """Fields left out are zero. A field wider than a limb is itself given as `Words`."""
    cuts = _cuts(layout)
    words = np.zeros((count, limbs(cuts.size)), np.uint64)
    for number, (name, column) in enumerate(columns.items()):
        parts, offset = _as_limbs(np.asarray(column)), cuts.fields[name][0]
        parts = parts.repeat(count, axis=0) if len(parts) == 1 else parts
        if len(parts) != count or offset // LIMB_BITS + parts.shape[1] > words.shape[1]:
            raise ValueError(f"{name} does not fit {count} words")
        if number == offset == 0 and parts.shape == words.shape:
            words[:] = parts
        else:
            _deposit(words, offset, parts)
    return words


def unpack(layout: data.Layout, words: Words, name: str) -> Words:
    """One field of every word: flat if it fits in a limb and is no `LimbedLayout`."""
    offset, bits = _cuts(layout).fields[name]
    if limbs(offset + bits) > words.shape[1]:
        raise IndexError(f"the words are too short to hold {name}")
    if offset == 0 and limbs(bits) == words.shape[1]:
        values = leading(words, bits)
    else:
        values = np.empty((len(words), limbs(bits)), np.uint64)
        _extract(np.ascontiguousarray(words, np.uint64), offset, bits, values)
    return values if name in _cuts(layout).limbed else values[:, 0]


def _as_limbs(values: NDArray[Any]) -> Words:
    rows = values if values.ndim == 2 else values.reshape(-1, 1)
    return rows.view(np.uint64) if rows.dtype == np.int64 else rows.astype(np.uint64, copy=False)


@compiled
def _deposit(words: Words, offset: int, parts: Words) -> None:
    shift = np.uint64(offset % LIMB_BITS)
    for index in range(parts.shape[1]):
        limb = offset // LIMB_BITS + index
        spills = shift != 0 and limb + 1 < words.shape[1]
        for row in range(len(words)):
            words[row, limb] |= parts[row, index] << shift
            if spills:
                words[row, limb + 1] |= parts[row, index] >> np.uint64(LIMB_BITS) - shift


@compiled
def _extract(words: Words, offset: int, bits: int, values: Words) -> None:
    shift = np.uint64(offset % LIMB_BITS)
    for index in range(values.shape[1]):
        limb, width = offset // LIMB_BITS + index, min(LIMB_BITS, bits - index * LIMB_BITS)
        mask = ~np.uint64(0) >> np.uint64(LIMB_BITS - width)
        spills = offset % LIMB_BITS + width > LIMB_BITS
        for row in range(len(words)):
            part = words[row, limb] >> shift
            if spills:
                part |= words[row, limb + 1] << np.uint64(LIMB_BITS) - shift
            values[row, index] = part & mask


def leading(words: Words, width: int) -> Words:
    """The low `width` bits of every word."""
    kept = words[:, : limbs(width)].copy()
    kept[:, -1] &= np.uint64(2 ** ((width - 1) % LIMB_BITS + 1) - 1)
    return kept


def distinct(words: Words) -> tuple[list[int], NDArray[np.int64]]:
    """The different values, and which of them each word is."""
    order = np.lexsort(words.T)
    ordered = words[order]
    is_first = np.ones(len(words), np.bool_)
    is_first[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    which = np.empty(len(words), np.int64)
    which[order] = np.cumsum(is_first) - 1
    return to_ints(ordered[is_first]), which


def fill(layout: data.Layout, values: Iterable[Mapping[str, int]]) -> Words:
    """Words from their fields, one mapping for each. Fields left out are zero."""
    return from_ints([word_of(layout, fields) for fields in values], _cuts(layout).size)


def word_of(layout: data.Layout, fields: Mapping[str, int]) -> int:
    return sum(int(value) << _cuts(layout).fields[name][0] for name, value in fields.items())


def to_ints(words: Words) -> list[int]:
    return [int.from_bytes(word.tobytes(), "little") for word in words.astype("<u8", copy=False)]


def from_ints(values: list[int], width: int) -> Words:
    raw = b"".join(value.to_bytes(8 * limbs(width), "little") for value in values)
    return np.frombuffer(raw, "<u8").reshape(len(values), limbs(width)).astype(np.uint64)


def fields_of(layout: data.Layout, word: int) -> dict[str, int]:
    fields = _cuts(layout).fields.items()
    return {name: word >> offset & (1 << width) - 1 for name, (offset, width) in fields}


def _cuts(layout: data.Layout) -> _Cuts:
    """Kept, since Amaranth works out a width anew each time. A layout cannot be hashed."""
    if id(layout) not in _CUTS:
        fields = {name: (f.offset, f.width) for name, f in layout}
        limbed = (n for n, f in layout if f.width > LIMB_BITS or isinstance(f.shape, LimbedLayout))
        _CUTS[id(layout)] = _Cuts(layout.size, fields, frozenset(limbed))
        weakref.finalize(layout, _CUTS.pop, id(layout))
    return _CUTS[id(layout)]
