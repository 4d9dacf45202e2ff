import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowsketch.reference.sf.exact import ExactSteadiness, steady_detection
from flowsketch.reference.sf.model import SfModel
from flowsketch.spec.sf import SfParams
from flowsketch.spec.windows import Kind, Op
from flowsketch.spec.words import fields_of, fill, to_ints
from flowsketch.support.errors import InputError

SIZES = st.lists(st.lists(st.integers(0, 9), min_size=9, max_size=9), min_size=1, max_size=14)


def reports(params, windows, seed=0):
    """`windows` holds each flow's size in each window."""
    rng, commands = np.random.default_rng(seed), []
    for sizes in windows:
        order = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
        commands += [*({"key": flow} for flow in order), {"op": Op.TICK}]
    words = SfModel(params).process(fill(params.command_layout, commands)).results
    names, found = {}, []
    for result in (fields_of(params.result_layout, word) for word in to_ints(words)):
        if result["kind"] == Kind.NAME:
            names[result["place"]] = result["key"]
        elif result["kind"] == Kind.REPORT:
            found.append(
                (names[result["place"]], *map(result.get, ("since", "window", "min", "max")))
            )
    return found


@given(SIZES, st.sampled_from([0.2, 0.5, 1]), st.integers(1, 3))
def test_every_report_is_true_however_crowded_the_tables(windows, tolerance, least):
    tables = {"buckets": 2, "cells": 2, "counters": 3, "counter_bits": 2, "packets_bits": 3}
    params = SfParams(window="1s", tolerance=tolerance, min_packets=least, **tables)
    for flow, since, window, low, high in reports(params, windows * 2):
        sizes = [each[flow] for each in (windows * 2)[since : window + 1]]
        assert len(sizes) >= 3 and (min(sizes), max(sizes)) == (low, high)
        assert least <= low and high - low <= tolerance * (high + low)


@given(st.lists(st.integers(0, 12), max_size=30), st.integers(3, 5))
def test_the_exact_answer_is_the_definition(sizes, gamma):
    exact = ExactSteadiness(SfParams(min_packets=2, gamma=gamma))
    for end in range(1, len(sizes) + 1):
        stretches = (sizes[start:end] for start in range(end - gamma + 1))
        steady = (s for s in stretches if min(s) >= 2 and 2 * max(s) <= 3 * min(s))
        longest = next(((len(s), min(s), max(s)) for s in steady), None)
        assert exact.end_window({7: sizes[end - 1]}).get(7) == longest


@pytest.mark.parametrize(("rule", "first"), [("own-counts", (3, 5)), ("published", (0, 3))])
def test_when_a_run_starts_and_is_first_reported(rule, first):
    found = reports(SfParams(window="1s", rule=rule), [[300]] * 8)
    assert found[0] == (0, *first, 300, 300)
    assert [each[2] for each in found] == list(range(first[1], 8))


def test_a_crowd_takes_only_the_least_steady_cell():
    params = SfParams(window="1s", buckets=2, cells=4, min_packets=1)
    found = reports(params, [[5] * 3 + [0] * 60] * 8 + [[5] * 63] * 12)
    assert {flow for flow, since, window, *_ in found if (since, window) == (3, 19)} == {0, 1, 2}


def test_a_report_that_starts_too_early_is_wrong():
    true = {(1, 9): 2, (2, 9): 2, (3, 9): 7}
    score = steady_detection(SfParams(), {(1, 9): 4, (2, 9): 1, (4, 9): 5, (3, 9): 7}, true)
    assert (score.precision, score.recall) == (0.5, 2 / 3)


def test_recall_counts_a_flow_that_was_steady_for_just_gamma_windows():
    assert steady_detection(SfParams(), {(1, 9): 2}, {(1, 9): 2, (2, 2): 0}).recall == 0.5


@pytest.mark.parametrize("given", [{"tolerance": 1.5}, {"tolerance": 0.0001}, {"gamma": 2}])
def test_impossible_parameters(given):
    with pytest.raises(InputError, match=f"sf.{next(iter(given))} must be"):
        SfParams(**given)
