from math import nan

import pytest

from flowsketch.reference.metrics import average_relative_error, detection, spread


@pytest.mark.parametrize(
    ("reported", "true", "scores"),
    [
        ({1, 2}, {1, 3, 4, 5}, (1 / 2, 1 / 4, 1 / 3)),
        ({1}, {2}, (0, 0, 0)),
        (set(), {1}, (nan, 0, 0)),
        ({1}, set(), (0, nan, nan)),
        (set(), set(), (nan, nan, nan)),
    ],
)
def test_precision_recall_and_f1(reported, true, scores):
    found = detection(reported, true)
    assert (found.precision, found.recall, found.f1) == pytest.approx(scores, nan_ok=True)


def test_a_missed_flow_is_an_error_of_one_and_no_flow_is_no_error_at_all():
    assert average_relative_error({1: 150, 3: 9}, {1: 100, 2: 100}) == 0.75
    assert average_relative_error({1: 150}, {}) == pytest.approx(nan, nan_ok=True)


def test_a_spread_leaves_out_what_is_undefined():
    assert spread([0.5, nan, 1]) == (0.75, 0.5, 1)
    assert spread([nan]) == pytest.approx((nan, nan, nan), nan_ok=True)
