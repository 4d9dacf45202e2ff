import numpy as np
import pytest

from flowsketch.host.capture import sources
from tests.host.test_merge import START_US, stream, timed, written

SECOND, HOUR = 10**6, 3600 * 10**6
STEADY = np.arange(150) * 40_000


@pytest.fixture(params=[2**22, 100, 44 * 70])
def read(request, tmp_path, monkeypatch):
    """The times that are read of a file with these, and the warnings."""
    monkeypatch.setattr(sources, "_CHUNK_BYTES", request.param)

    def times_read(times):
        _, packets, tally = stream(written(tmp_path, [timed(times)]))
        return (packets["time_ns"] // 1000 - START_US).tolist(), tally.warnings

    return times_read


@pytest.mark.parametrize("pace", [1, 100])
@pytest.mark.parametrize("error", [5 * HOUR, -5 * HOUR, -START_US])
def test_a_wild_frame_anywhere_takes_its_time_from_its_neighbours(read, error, pace):
    for at in (0, 1, 2, 68, 69, 70, 147, 148, 149):
        times, wanted = STEADY * pace, STEADY * pace
        times[at] += error
        if at == 149:
            wanted[at] = wanted[at - 1]
        if at == 0:
            wanted[0] = max(0, wanted[1] - SECOND)
        found, (warning,) = read(times)
        assert found == wanted.tolist()
        assert warning.startswith(f"frame {at + 1} of ")
        assert ("ahead" in warning) == (error > 0)


def test_a_short_run_is_wild_too_and_the_warning_stays_one_sentence(read):
    times = STEADY.copy()
    times[[10, 11, 12, 40, 41, 90, 100]] += [HOUR] * 3 + [-HOUR] * 2 + [SECOND // 2, 9 * HOUR]
    found, (warning,) = read(times)
    assert found == STEADY.tolist()
    assert warning.startswith("7 frames") and warning.endswith("frame 42 and 2 more")


@pytest.mark.parametrize(
    "times",
    [
        STEADY + (np.arange(150) >= 70) * 90 * HOUR,
        STEADY + (np.arange(150) >= 148) * HOUR,
        STEADY + (np.arange(150) >= 2) * HOUR,
        STEADY + (np.arange(150) >= 1) * 60 * SECOND + (np.arange(150) >= 149) * 60 * SECOND,
        STEADY + (np.arange(150) >= 70) * HOUR + (np.arange(150) >= 71) * HOUR,
        STEADY - (np.arange(150) % 7 == 3) * SECOND // 2,
        np.arange(80) * HOUR,
        np.array([0, 99 * HOUR]),
    ],
    ids=["silence", "late", "early", "ends", "lone frame", "interfaces", "sparse", "two"],
)
def test_silences_and_small_disorder_are_left_alone(read, times):
    assert read(times) == (times.tolist(), [])


def test_a_wild_frame_beside_a_silence_does_not_take_the_blame_to_another(read):
    for at, error in ((70, 50 * HOUR), (71, -50 * HOUR), (69, 50 * HOUR), (69, -50 * HOUR)):
        times = STEADY + (np.arange(150) >= 70) * HOUR
        times[at] += error
        found, (warning,) = read(times)
        assert warning.startswith(f"frame {at + 1} of") and found == sorted(found)


@pytest.mark.parametrize("pace", [1, 100])
def test_a_step_back_is_kept_and_named(read, pace):
    times = STEADY * pace - (np.arange(150) >= 70) * HOUR
    found, (warning,) = read(times)
    assert found == times.tolist() and "goes back by 3," in warning and "frame 71:" in warning


@pytest.mark.parametrize("error", [30 * HOUR, -30 * HOUR])
@pytest.mark.parametrize("at", [0, 25, 49, 50, 99, 149])
def test_a_wild_frame_derails_neither_the_merge_nor_a_window(flowsketch, tmp_path, at, error):
    def reports(times):
        ring = [timed(own) for own in np.split(times, 3)]
        paths = written(tmp_path, [*ring[::-1], timed(STEADY[:-1] + 7, 2)])
        options = ["--core=af", "--engine=exact", "--set=af.window=500ms", "--set=af.alpha=9"]
        done = flowsketch("run", *paths, *options, "--json")
        rows = done.json["cores"]["af"]["active"]
        return [(row["flow"], row["window"], row["since"], row["packets"]) for row in rows], done

    wanted, _ = reports(STEADY)
    found, done = reports(STEADY + (np.arange(150) == at) * error)
    assert found == wanted != []
    assert f"frame {at % 50 + 1} of {tmp_path}/part{2 - at // 50} is stamped" in done.err
