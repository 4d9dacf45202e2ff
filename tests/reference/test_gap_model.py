from itertools import accumulate

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowsketch.reference.gap.exact import ExactGaps
from flowsketch.reference.gap.model import GapModel
from flowsketch.reference.gap.stress import packets
from flowsketch.spec.gap import GapParams, Op, Situation
from flowsketch.spec.words import fields_of, to_ints
from flowsketch.support.errors import InputError

variants = st.sampled_from(["so", "ao"])
START = [700, 600, 500, 400, 300, 200, 100, 0]


def send(model, sequences, streams=None, op=Op.TRACE):
    """Stream 0 hashes to bucket 0, with no bias: its cells hold its own numbers."""
    commands = packets(model.params, streams or [0] * len(sequences), sequences, op)
    results = to_ints(model.process(commands).results)
    return [fields_of(model.params.result_layout, word) for word in results]


def cells(model):
    return model.filter.numbers[0, : model.filter.filled[0]].tolist()


def filled(variant):
    model = GapModel(GapParams(variant=variant))
    model.filter.numbers[0], model.filter.filled[0] = START, len(START)
    return model


@pytest.mark.parametrize(
    ("variant", "sequence", "situation", "after"),
    [
        ("so", 301, "NORMAL", [301, 700, 600, 500, 400, 200, 100, 0]),
        ("so", 271, "NEGLECTED", [300, 700, 600, 500, 400, 200, 100, 0]),
        ("so", 329, "MAJOR", [329, 700, 600, 500, 400, 200, 100, 0]),
        ("so", 330, "UNMATCHED", [330, 700, 600, 500, 400, 300, 200, 100]),
        ("ao", 604, "MINOR", [700, 604, 500, 400, 300, 200, 100, 0]),
        ("ao", 201, "NORMAL", [700, 600, 500, 201, 400, 300, 100, 0]),
        ("ao", 65_530, "NEGLECTED", [700, 600, 500, 0, 400, 300, 200, 100]),
        ("ao", 205, "MAJOR", [205, 700, 600, 500, 400, 300, 100, 0]),
        ("ao", 505, "MAJOR", [505, 700, 600, 400, 300, 200, 100, 0]),
        ("ao", 270, "UNMATCHED", [700, 600, 270, 500, 400, 300, 200, 100]),
    ],
)
def test_the_papers_cases(variant, sequence, situation, after):
    model = filled(variant)
    (result,) = send(model, [sequence])
    assert (Situation(result["situation"]).name, cells(model)) == (situation, after)


def test_new_streams_fill_the_suspects_first_and_empty_cells_match_nothing():
    model = GapModel(GapParams())
    assert {r["situation"] for r in send(model, [100, 200, 10, 300])} == {Situation.UNMATCHED}
    assert cells(model) == [100, 200, 300, 10]


@pytest.mark.parametrize(("sequences", "previous"), [([100, 140], 140), ([140, 100], 100)])
def test_a_tie_goes_to_the_first_cell(sequences, previous):
    results = send(GapModel(GapParams(variant="so")), [*sequences, 120])
    assert results[-1]["previous"] == previous


def test_the_fingerprint_filters_before_the_distance():
    model = filled("ao")
    model.filter.numbers[0, 0], model.filter.fingerprints[0, 0] = 609, 1
    assert send(model, [610])[0]["previous"] == 600


@given(
    st.lists(st.tuples(st.integers(1, 4), st.integers(-29, 29)), min_size=1, max_size=200),
    st.integers(0, 65_535) | st.integers(65_400, 65_535),
    variants,
)
def test_streams_in_their_own_buckets_give_the_exact_answer(steps, start, variant):
    highest, streams, sequences = {}, [], []
    for stream, step in steps:
        streams.append(stream)
        sequences.append(highest[stream] + step if stream in highest else start)
        highest[stream] = max(sequences[-1], highest.get(stream, 0))
    params = GapParams(variant=variant)
    model = GapModel(params)
    assert send(model, sequences, streams) == send(ExactGaps(params), sequences, streams)
    assert model.filter.filled.max() == 1


@given(st.lists(st.integers(-60, 60), max_size=100), st.integers(0, 100), variants)
def test_plain_packets_answer_only_major_gaps_in_any_batches(steps, cut, variant):
    sequences, params = list(accumulate(steps)), GapParams(variant=variant)
    traced, model = send(GapModel(params), sequences), GapModel(params)
    plain = send(model, sequences[:cut], op=Op.PACKET) + send(model, sequences[cut:], op=Op.PACKET)
    assert plain == [result for result in traced if result["situation"] == Situation.MAJOR]


def test_the_exact_answer_restarts_beyond_t2_either_way():
    results = send(ExactGaps(GapParams()), [100, 130, 135, 106, 140, 110, 115], op=Op.PACKET)
    assert [(r["previous"], r["size"]) for r in results] == [(130, 5), (135, 5), (110, 5)]


@given(st.integers(1, 500), st.integers(2, 16), variants)
def test_the_table_fills_its_budget(memory_kb, cells, variant):
    bits = GapParams(memory_kb=memory_kb, cells=cells, variant=variant).memory_bits
    assert 0.9 <= bits / (memory_kb * 8192) <= 1


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"t1": 30}, "below gap.t2"),
        ({"suspects": 8}, "below gap.cells"),
        ({"suspects": 2, "variant": "so"}, "needs gap.variant=ao"),
        ({"buckets": 5000}, "more than gap.memory_kb"),
    ],
)
def test_impossible_parameters(given, cause):
    with pytest.raises(InputError, match=cause):
        GapParams(**given)
