import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowsketch.spec.air import AirParams
from flowsketch.support.errors import InputError


@pytest.mark.parametrize("key", ["ipv4", "dual"])
@given(memory_kb=st.integers(1, 8192) | st.integers(1, 64))
def test_air_uses_nine_tenths_of_its_budget_and_no_more(key, memory_kb):
    used = AirParams(memory_kb=memory_kb, key=key).memory_bits / (memory_kb * 8192)
    assert 0.9 <= used <= 1


@pytest.mark.parametrize(
    ("given", "named"),
    [
        ({"memory_kb": 0}, "air.memory_kb"),
        ({"memory_kb": True}, "air.memory_kb"),
        ({"threshold": 2.5}, "air.threshold"),
        ({"update": "fast"}, "count-min or conservative"),
        ({"l2_bits": 16}, "air.l2_bits"),
        ({"l1_buckets": 1}, "air.l1_buckets"),
        ({"memory_kb": 8, "l1_buckets": 4096}, "air.memory_kb=8"),
    ],
)
def test_impossible_parameters_fail_by_name(given, named):
    with pytest.raises(InputError, match=named):
        AirParams(**given)
