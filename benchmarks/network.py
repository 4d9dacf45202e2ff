"""FEA-Sketch on the paper's topologies, with and without its flow tables and its estimator."""

from dataclasses import replace

import numpy as np

from benchmarks.manual import publish, table
from flowsketch.host.network.plan import Plan
from flowsketch.host.network.simulation import Network, simulate
from flowsketch.host.network.topologies import topology
from flowsketch.host.traffic import Generated
from flowsketch.reference.traces import churning_order, neighbouring_flows, play

_PACKETS, _FLOWS, _CHURN = 5_000_000, 400_000, 0.3
# As many predicted flows to a packet as the paper has.
_PLAN = Plan(predicted=250, prefix=28)
# Its Table 2: ARE with 70% wildcard entries.
_PAPER = {
    "fat-tree": {30: 0.462, 50: 0.337, 70: 0.278},
    "spine-leaf": {30: 0.447, 50: 0.331, 70: 0.280},
}


def _accuracy(network: Network, estimator: str) -> str:
    scores = network.accuracy(network.heavy_flows(estimator=estimator))
    return "{precision:.3f}, {recall:.3f}, {are:.3f}".format(**scores)


def main() -> None:
    rates = 1 / np.arange(1, _FLOWS + 1)
    rng = np.random.default_rng(1)
    order = churning_order(rates, 2, _PACKETS, _CHURN, rng)
    flows = rng.permutation(neighbouring_flows(order.max() + 1))
    history, traffic = (Generated("trace", play(flows, part)) for part in np.split(order, 2))
    rows = []
    for name, theirs in _PAPER.items():
        for memory_kb, error in theirs.items():
            graph, given = topology(name, []), {"memory_kb": memory_kb}
            bare, whole = (
                simulate(traffic, history, graph, given, plan, "model")
                for plan in (replace(_PLAN, predicted=0), _PLAN)
            )
            ours = [_accuracy(n, e) for e in ("median", "weighted") for n in (bare, whole)]
            rows.append([name, memory_kb, *ours, _accuracy(whole, "published"), f"{error:.3f}"])
    parts = ["sketch alone", "with the table", "with the estimator", "**with both**"]
    heading = ["topology", "KB", *parts, "both, published estimator", "the paper's ARE"]
    publish("docs/fea.md", "networks", table(heading, rows))


if __name__ == "__main__":
    main()
