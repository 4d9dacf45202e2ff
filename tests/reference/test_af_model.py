import random
from collections import Counter
from dataclasses import replace
from math import exp

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowsketch.reference.af import algorithm
from flowsketch.reference.af.exact import ExactActivity
from flowsketch.reference.af.model import AfModel
from flowsketch.reference.window_stress import rivals
from flowsketch.spec.af import AfParams
from flowsketch.spec.windows import Kind, Op
from flowsketch.spec.words import fields_of, fill, from_ints, to_ints
from flowsketch.support.errors import InputError

TICKED = AfParams(window="1s", alpha=3, beta=2)
variants = st.sampled_from(["optimised", "basic"])


def send(model, keys, then=None):
    commands = [{"key": key} for key in keys] + [{"op": then}] * (then is not None)
    results = model.process(fill(model.params.command_layout, commands)).results
    return [fields_of(model.params.result_layout, word) for word in to_ints(results)]


@given(st.lists(st.lists(st.integers(0, 3), max_size=20), max_size=10), variants)
def test_a_few_flows_give_the_exact_answer(windows, variant):
    model, exact = AfModel(replace(TICKED, variant=variant)), ExactActivity(3, 2)
    for number, keys in enumerate(windows):
        results = send(model, keys, Op.TICK)
        names = {r["place"]: r["key"] for r in results if r["kind"] == Kind.NAME}
        reports = {
            names[r["place"]]: (r["window"] + 1 - r["since"], r["packets"])
            for r in results
            if r["kind"] == Kind.REPORT
        }
        assert reports == exact.end_window(Counter(keys))
        assert (results[-1]["kind"], results[-1]["window"]) == (Kind.DONE, number)


@given(st.lists(st.integers(0, 30), max_size=200), st.integers(0, 200), st.integers(1, 40))
def test_counted_windows_are_ticked_ones_in_any_batches(keys, cut, window):
    crowded = replace(TICKED, buckets=6, cells=1, counters=4)
    counted, ticked = AfModel(replace(crowded, window=window)), AfModel(crowded)
    parts = [keys[at : at + window] for at in range(0, len(keys), window)]
    wanted = [r for p in parts for r in send(ticked, p, Op.TICK if len(p) == window else None)]
    assert send(counted, keys[:cut]) + send(counted, keys[cut:]) == wanted


def test_a_monitored_flow_leaves_the_counters_alone():
    model = AfModel(TICKED)
    send(model, [7] * 50)
    assert (model.detector.counters.max(), model.detector.packets.max()) == (3, 50)


@pytest.mark.parametrize(("variant", "offsets"), [("basic", [0]), ("optimised", [0, -1, 1])])
def test_rivals_fill_their_home_then_its_neighbours_and_replace_no_busy_flow(variant, offsets):
    params = replace(TICKED, variant=variant, alpha=1)
    model, keys = AfModel(params), rivals(params, random.Random(1), 20)
    (home,) = set(model.locate(from_ints(keys, 104))[1])
    assert [name["place"] for name in send(model, keys)] == [
        (home + offset) * 4 % params.places + cell for offset in offsets for cell in range(4)
    ]


@pytest.mark.parametrize("least", [0, 50, 126])
def test_the_least_flow_at_home_is_replaced_with_the_papers_probability(least):
    params = AfParams(variant="basic")
    detector, replaced = AfModel(params).detector, []
    detector.counters[:] = 127
    for _ in range(3000):
        detector.owners[:4], detector.packets[:4] = range(4), [200, least + 1, least, least]
        place = np.empty(1, np.int64)
        algorithm.run(
            detector, np.zeros((1, 3), np.int64), np.array([0]), np.array([9]), 127, place
        )
        replaced.append(int(place[0]))
    assert set(replaced) <= {2, algorithm.NOWHERE}
    assert replaced.count(2) / 3000 == pytest.approx(exp(-0.01 * least), abs=0.03)


@given(st.integers(1, 600), st.integers(1, 8), variants)
def test_the_tables_fill_their_budget(memory_kb, cells, variant):
    bits = AfParams(memory_kb=memory_kb, cells=cells, variant=variant).memory_bits
    assert 0.9 <= bits / (memory_kb * 8192) <= 1


def test_counters_widen_for_a_large_alpha():
    assert [AfParams(alpha=alpha).counter_bits for alpha in (1, 255, 256)] == [8, 8, 9]


@pytest.mark.parametrize(
    ("text", "ns"), [("100ms", 10**8), ("1.5s", 15 * 10**8), ("250 us", 250_000), ("2min", 12e10)]
)
def test_windows_of_time(text, ns):
    params = AfParams(window=text)
    assert (params.window_ns, params.register_values["window"]) == (ns, 0)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"alpha": 300, "counter_bits": 8}, "needs af.counter_bits=9"),
        ({"buckets": 8}, "multiple of 3"),
        ({"window": 0}, "or a time"),
        ({"window": "0ms"}, "or a time"),
        ({"window": "5 weeks"}, "or a time"),
    ],
)
def test_impossible_parameters(given, cause):
    with pytest.raises(InputError, match=cause):
        AfParams(**given)
