import random
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowsketch.reference.fea.estimator import estimate
from flowsketch.reference.fea.model import FeaModel
from flowsketch.reference.fea.readout import Readout
from flowsketch.reference.fea.rules import Rule, exact_counts, loading
from flowsketch.reference.fea.stress import random_rules
from flowsketch.reference.hashing import Collisions
from flowsketch.spec.fea import FeaParams, Op
from flowsketch.spec.words import fill
from flowsketch.support.errors import InputError

WHOLE = 2**104 - 1


def measured(params, rules, packets):
    model, readout, (commands, places) = FeaModel(params), Readout(params), loading(rules, params)
    model.process(commands)
    readout.read(model.process(fill(params.command_layout, [*packets, {"op": Op.DUMP}])).results)
    counts = {at: readout.entries[place] for place, at in places.items()}
    return readout, [counts.get(at, 0) for at in range(len(rules))]


@given(
    st.lists(st.tuples(st.integers(0, 63), st.sampled_from([0, 7, 56, 63]), st.integers(0, 2))),
    st.lists(st.integers(0, 63), max_size=80),
)
def test_the_table_is_a_list_searched_by_priority(given, keys):
    rules = [Rule(key & mask, mask, priority) for key, mask, priority in given]
    wanted = [0] * len(rules)
    for key in keys:
        if hits := [at for at, rule in enumerate(rules) if key & rule.mask == rule.key]:
            wanted[max(hits, key=lambda at: rules[at].priority)] += 1
    _, counts = measured(FeaParams(slots=64), rules, [{"key": key} for key in keys])
    assert counts == exact_counts(rules, Counter(keys)) == wanted


@pytest.mark.parametrize(("count", "masks"), [(1500, 1), (1500, 8), (8000, 1), (8000, 8)])
def test_the_table_fills_almost_to_the_last_entry(count, masks):
    params, rng = FeaParams(), random.Random(1)
    keys = [rng.getrandbits(104) for _ in range(count)]
    _, counts = measured(params, random_rules(params, rng, keys, masks), [{"key": k} for k in keys])
    assert counts == [1] * count


def test_keys_that_no_shift_can_part_go_to_other_ways_and_then_do_not_fit():
    params, rng = FeaParams(ways=3), random.Random(1)
    collisions = Collisions(params.hashes.table, 104)
    rules = [Rule(collisions.twin_of(0, rng), WHOLE, 1, f"rule {n}") for n in range(4)]
    assert measured(params, rules[:3], [{"key": rule.key} for rule in rules])[1] == [1, 1, 1]
    with pytest.raises(InputError, match="rule 3 does not fit"):
        loading(rules, params)


@pytest.mark.parametrize("switches", [1, 2, 3, 5])
def test_the_switches_on_a_path_sample_each_packet_once_on_average(switches):
    packets, recorded = 40_000, []
    for hops in range(switches):
        command = {"key": 1, "hops": hops, "onward": hops < switches - 1}
        readout, _ = measured(FeaParams(), [], [command] * packets)
        recorded.append(readout.recorded)
        assert estimate(readout, readout.params)[1] == pytest.approx(packets, rel=0.07)
    assert sum(recorded) == pytest.approx(packets, rel=0.02)
    assert switches > 1 or recorded == [packets]


def test_the_estimator_parts_flows_that_share_a_counter():
    params, rng = FeaParams(), random.Random(1)
    twin = Collisions((params.hashes.rows[0], params.hashes.signs[0]), 104, params.mixer).twin_of(
        0, rng
    )
    keys = np.repeat([0, twin], [4000, 600])
    readout, _ = measured(params, [], [{"key": key} for key in keys])
    for estimator in ("bayesian", "weighted", "published"):
        sizes = estimate(readout, FeaParams(estimator=estimator))
        assert sizes == pytest.approx({0: 4000, twin: 600}, abs=1)
    assert estimate(readout, FeaParams(estimator="median"))[twin] == 2600
    largest = 2 ** readout.labels[twin].element
    assert largest / 2 <= estimate(readout, FeaParams(bounds="on"))[twin] <= largest * 2


def test_a_wildcards_count_corrects_the_noise_of_sampling():
    packets, params = [{"key": 1, "hops": 3}] * 5000, FeaParams()
    alone, in_table = (measured(params, rules, packets)[0] for rules in ([], [Rule(0, 6, 1)]))
    assert abs(estimate(alone, params)[1] - 5000) > 3 * abs(estimate(in_table, params)[1] - 5000)
