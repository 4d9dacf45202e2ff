"""SF-Detector's precision and recall on a churning trace, under each of its rules."""

from benchmarks.manual import keep_headline, publish, table
from benchmarks.runs import precision_and_recall
from flowsketch.host.traffic import Generated
from flowsketch.reference.sf.traces import churning_trace

_HEADING = ["KB", "two-estimates", "own-counts", "published"]


def main() -> None:
    traffic = Generated("trace", churning_trace())
    rows = precision_and_recall(traffic, "sf", {"min_packets": 20}, [25, 50, 100, 200])
    publish("docs/sf.md", "accuracy", table(_HEADING, rows))
    precision, recall = rows[-1][1].split(", ")
    keep_headline("sf", f"precision {precision}, recall {recall} in 200 KB")


if __name__ == "__main__":
    main()
