// Timing-driven routing by negotiation, after McMurchie and Ebeling's PathFinder. problem.py
// describes the input. The output is each net's switches, and the delay to each sink.
//
// Nets may share a node at first, for a toll that rises in each round, until none does. That is a
// bout. The next bout starts from a low toll again, so that the connections on the longest paths
// can take the wires that they want. The best route of all bouts is the one that is kept.
#include <numeric>
#include <optional>

#include "search.h"
#include "timing.h"

namespace {

// Tolls and prices are in picoseconds of wire.
constexpr float FIRST_TOLL = 200, TOLL_GROWTH = 1.4, MOST_TOLL = 20'000;
// Later bouts reroute few connections, so they can afford more rounds.
constexpr float LATER_TOLL = 30;
// The part of the toll that stays on a shared node's price, and what a new bout keeps of that.
constexpr float HISTORY = 0.25, HISTORY_KEPT = 0.3;
constexpr int MOST_ROUNDS = 150, MOST_BOUTS = 30, PATIENCE = 10;
// Of a clock's period.
constexpr double ENOUGH = 0.99;
// What is left of a connection's urgency after a round in which it had time to spare.
constexpr float MEMORY = 0.95;
// A connection is routed again when its urgency has grown this much.
constexpr float REGRET = 1.5;
constexpr int CRITICAL_PS = 120, NEW_WIRE_PS = 350;
constexpr int CROWD = 500, LEASH_STEP_PS = 300, MOST_LEASH_PS = 1500;
// A net with few sinks gets a whole new tree, which can suit its most urgent sink.
constexpr size_t FEW_SINKS = 12;

float urgency_of(int slack_ps) {
    return 0.05f + 2 * std::exp(-slack_ps / 600.f) + 30 * std::exp(-slack_ps / 120.f);
}

struct Connection : Sink {
    int branch = NONE;
    float routed_at = 0;  // the urgency
};
struct Net {
    int source = NONE;
    bool high = false;   // for a constant, which has no source
    size_t first, last;  // its connections
    Tree tree;
};
struct Route {
    std::vector<Net> nets;
    std::vector<Connection> connections;
};

class Router {
public:
    Router(const char *chipdb, std::istream &in) : fabric(chipdb), search(fabric), timing(in) {
        std::string name;
        now.connections = read_table<Connection>(in, [&](Connection &to) {
            if (in >> name >> to.swappable >> to.least_ps) to.node = fabric.named(name);
        });
        size_t taken = 0;
        now.nets = read_table<Net>(in, [&](Net &net) {
            if (!(in >> name >> net.last)) return;
            net.first = taken, net.last = taken += net.last, net.high = name == "1";
            if (name.size() > 1) net.tree = {{net.source = fabric.named(name), NONE, 0}};
            search.claim(net.tree);
        });
    }

    // With `suffices`, any route that meets every clock will do.
    void run(bool suffices) {
        std::optional<Route> best;
        double least_need = INFINITY;
        for (int bout = 0, best_bout = 0; bout < MOST_BOUTS && bout <= best_bout + PATIENCE;
             bout++) {
            if (!negotiate(bout)) break;
            for (const Timing::Clock &clock : timing.clocks)
                std::printf("bout %d: longest path %d ps of %d\n", bout, clock.longest,
                            clock.period);
            if (timing.need() < 0.999 * least_need) best_bout = bout;
            if (timing.need() < least_need) least_need = timing.need(), best = now;
            const auto is_met = [](const Timing::Clock &clock) { return clock.need() < ENOUGH; };
            if (suffices && std::all_of(timing.clocks.begin(), timing.clocks.end(), is_met)) break;
            search.scale_prices(HISTORY_KEPT);
        }
        if (!best) fail("the placement is too crowded to route: try another --seed");
        now = *best;
    }

    void write(std::ostream &switches, std::ostream &delays) {
        for (const Net &net : now.nets) {
            for (const Branch &branch : net.tree) switches << name(net.tree, branch) << ' ';
            switches << '\n';
        }
        for (int ps : wire_ps()) delays << ps << '\n';
    }

private:
    Fabric fabric;
    Search search;
    Timing timing;
    Route now;
    std::vector<int> slacks;

    std::string name(const Tree &tree, const Branch &branch) {
        std::string found;
        if (branch.parent == NONE) return fabric.name(branch.node);
        fabric.each_inlet(branch.node, [&](const Fabric::Inlet &inlet) {
            const Branch &parent = tree[branch.parent];
            if (inlet.from == parent.node && inlet.ps == branch.ps - parent.ps)
                found = fabric.name(inlet);
        });
        return found;
    }

    std::vector<int> wire_ps() {
        std::vector<int> ps(now.connections.size());
        for (const Net &net : now.nets)
            for (size_t n = net.first; n < net.last; n++) {
                const Connection &to = now.connections[n];
                if (to.branch != NONE)
                    ps[n] = net.tree[to.branch].ps;
                else if (net.source != NONE)
                    ps[n] = NEW_WIRE_PS + fabric.distance_ps(net.source, to.node);
            }
        return ps;
    }

    void retime() {
        slacks = timing.slacks(wire_ps());
        for (size_t n = 0; n < slacks.size(); n++) {
            float &urgency = now.connections[n].urgency;
            urgency = std::max(MEMORY * urgency, urgency_of(slacks[n]));
        }
    }

    // Returns whether it ends with no node shared.
    bool negotiate(int bout) {
        search.toll = bout ? LATER_TOLL : FIRST_TOLL;
        if (bout == 0) retime();
        int last_shared = INT32_MAX;
        for (int round = 0, most_shared = 1; round < MOST_ROUNDS; round++) {
            for (Net &net : now.nets) reroute(net, round);
            retime();
            int shared = 0;
            for (const Net &net : now.nets)
                for (const Branch &branch : net.tree)
                    if (search.users(branch.node) > 1) {
                        shared++;
                        search.raise_price(branch.node, HISTORY * search.toll);
                    }
            std::printf("bout %d, round %d: %d shared\n", bout, round, shared);
            // A crowd that hardly thins takes longer detours.
            if (bout == 0 && shared > CROWD && 2 * shared > std::exchange(last_shared, shared))
                search.leash_ps = std::min(MOST_LEASH_PS, search.leash_ps + LEASH_STEP_PS);
            // What is left shrinks by about the same factor in each round.
            most_shared = std::max(most_shared, shared);
            if (bout == 0)
                std::printf("percent %.0f\n",
                            90 - 90 * std::log1p(shared) / std::log1p(most_shared));
            std::fflush(stdout);
            if (!shared) return true;
            search.toll = std::min(MOST_TOLL, TOLL_GROWTH * search.toll);
        }
        return false;
    }

    void reroute(Net &net, int round) {
        static std::vector<bool> blocked;
        static std::vector<size_t> again;
        blocked.clear(), again.clear();
        for (const Branch &branch : net.tree)
            blocked.push_back(search.users(branch.node) > 1 ||
                              (branch.parent != NONE && blocked[branch.parent]));
        bool hurried = false;
        for (size_t n = net.first; n < net.last; n++) {
            const Connection &to = now.connections[n];
            const bool late =
                (round == 0 && slacks[n] < CRITICAL_PS) || to.urgency > REGRET * (to.routed_at + 1);
            if (late || to.branch == NONE || blocked[to.branch]) again.push_back(n);
            hurried |= late;
        }
        if (again.empty()) return;
        if (hurried && round == 0 && net.last - net.first <= FEW_SINKS) {
            again.resize(net.last - net.first);
            std::iota(again.begin(), again.end(), net.first);
        }
        for (size_t n : again) now.connections[n].branch = NONE;
        prune(net);

        std::stable_sort(again.begin(), again.end(), [&](size_t a, size_t b) {
            return now.connections[a].urgency > now.connections[b].urgency;
        });
        search.begin(net.tree);
        for (size_t n : again) {
            Connection &to = now.connections[n];
            to.branch = net.source == NONE ? search.tie(to, net.high) : search.connect(to);
            to.routed_at = to.urgency;
        }
    }

    // Leaves the source, and the branches that lead to a sink.
    void prune(Net &net) {
        search.release(net.tree);
        Tree kept;
        std::vector<int> moved(net.tree.size(), NONE);
        const auto keep = [&](auto &self, int n) -> int {
            if (n == NONE || moved[n] != NONE) return n == NONE ? NONE : moved[n];
            const Branch &branch = net.tree[n];
            const int parent = self(self, branch.parent);
            kept.push_back({branch.node, parent, branch.ps});
            return moved[n] = kept.size() - 1;
        };
        if (net.source != NONE) keep(keep, 0);
        for (size_t n = net.first; n < net.last; n++)
            now.connections[n].branch = keep(keep, now.connections[n].branch);
        search.claim(net.tree = kept);
    }
};

}  // namespace

int main(int argc, char **argv) {
    if (argc != 6) fail("usage: route CHIPDB PROBLEM SWITCHES DELAYS meet|best");
    std::ifstream problem(argv[2]);
    Router router(argv[1], problem);
    router.run(std::string(argv[5]) == "meet");
    std::ofstream switches(argv[3]), delays(argv[4]);
    router.write(switches, delays);
    return switches.flush() && delays.flush() ? 0 : 1;
}
