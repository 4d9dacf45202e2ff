"""FEA-Sketch's accuracy on one switch with no rules, by estimator."""

from benchmarks.manual import keep_headline, publish, table
from benchmarks.runs import answer
from flowsketch.host.cores.fea import FEA
from flowsketch.host.traffic import Generated

_ESTIMATORS = {
    "weighted": {},
    "weighted, with bounds": {"bounds": "on"},
    "published": {"estimator": "published"},
    "published, with bounds": {"estimator": "published", "bounds": "on"},
    "median": {"estimator": "median"},
}


def main() -> None:
    traffic = Generated("trace", FEA.study.trace())
    true = answer(traffic, "fea", "exact", {})

    def accuracy(memory_kb: int, given: dict[str, str]) -> str:
        found = answer(traffic, "fea", "model", {**given, "memory_kb": memory_kb})
        return "{f1:.3f}, {are:.3f}".format(**FEA.study.score(None, found, true))

    rows = [[kb, *(accuracy(kb, given) for given in _ESTIMATORS.values())] for kb in (30, 50, 70)]
    publish("docs/fea.md", "one switch", table(["KB", *_ESTIMATORS], rows))
    keep_headline("fea", "F1 {}, ARE {} in 70 KB".format(*str(rows[-1][1]).split(", ")))


if __name__ == "__main__":
    main()
