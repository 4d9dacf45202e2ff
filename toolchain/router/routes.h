// Every net's tree, the time that each connection has to spare, and the ways to change them.
#pragma once

#include "search.h"
#include "timing.h"

struct Connection : Sink {
    int branch = NONE;
    float routed_at = 0;  // the urgency
    int rounds_unheld = 0;
    bool needs_detour = false;
};
struct Net {
    int source = NONE;
    bool high = false;   // for a constant, which has no source
    size_t first, last;  // its connections
    Tree tree;
    // Such a net may get a whole new tree, which can suit its most urgent sink.
    bool has_few_sinks() const { return last - first <= 64; }
};

inline bool holds(const Times &slack) { return slack[FAST] >= 0 && slack[SLOW] >= 0; }

class Routes {
public:
    Fabric fabric;
    Search search;
    Timing timing;
    std::vector<Net> nets;
    std::vector<Connection> connections;
    // By connection, as of the last `retime`.
    std::vector<Times> wires, slacks;

    Routes(const char *chipdb, std::istream &speeds, std::istream &in)
        : fabric(chipdb, speeds), search(fabric), timing(in) {
        std::string name;
        connections = read_table<Connection>(in, [&](Connection &to) {
            in >> to.is_clock_buffer;
            to.nodes = read_table<int>(in, [&](int &node) {
                if (in >> name) node = fabric.named(name);
            });
        });
        size_t taken = 0;
        nets = read_table<Net>(in, [&](Net &net) {
            if (!(in >> name >> net.last)) return;
            net.first = taken, net.last = taken += net.last, net.high = name == "1";
            if (name.size() > 1) net.tree = {{net.source = fabric.named(name), NONE, 0, {}}};
            search.claim(net.tree);
        });
    }

    // Returns the number of connections that do not hold. `memory` is what is left of an urgency
    // that is no longer called for.
    int retime(float memory) {
        wires.assign(connections.size(), {});
        for (const Net &net : nets)
            for (size_t n = net.first; n < net.last; n++) {
                const Connection &to = connections[n];
                if (to.branch != NONE)
                    wires[n] = net.tree[to.branch].ps;
                else if (net.source != NONE)
                    wires[n][LATE] = NEW_WIRE_PS + fabric.distance_ps(net.source, to.nodes[0]);
            }
        slacks = timing.slacks(wires);
        for (const Net &net : nets)
            for (size_t n = net.first; n < net.last; n++) {
                Connection &to = connections[n];
                to.urgency = std::max(memory * to.urgency, urgency_of(slacks[n][LATE]));
                if (to.branch != NONE) plan_for_hold(to, net.tree[to.branch], slacks[n]);
            }
        return slacks.size() - std::count_if(slacks.begin(), slacks.end(), holds);
    }

    // Routes again the connections that share a node, need a detour, or are `wanted`.
    template <class Wanted> void reroute(Net &net, Wanted wanted) {
        static std::vector<bool> blocked;
        static std::vector<size_t> again;
        blocked.clear(), again.clear();
        for (const Branch &branch : net.tree) blocked.push_back(search.users(branch.node) > 1);
        for (size_t n = net.first; n < net.last; n++)
            if (connections[n].needs_detour) blocked[last_turn(net.tree, n)] = true;
        for (size_t n = 0; n < net.tree.size(); n++)
            if (net.tree[n].parent != NONE && blocked[net.tree[n].parent]) blocked[n] = true;
        for (size_t n = net.first; n < net.last; n++)
            if (connections[n].branch == NONE || blocked[connections[n].branch] || wanted(n))
                again.push_back(n);
        if (again.empty()) return;
        for (size_t n : again) connections[n].branch = NONE;
        prune(net);

        std::stable_sort(again.begin(), again.end(), [&](size_t a, size_t b) {
            const Connection &one = connections[a], &other = connections[b];
            return std::pair(one.needs_detour, one.urgency) >
                   std::pair(other.needs_detour, other.urgency);
        });
        search.begin(net.tree);
        for (size_t n : again) {
            Connection &to = connections[n];
            to.branch = net.source == NONE ? search.tie(to, net.high) : search.connect(to);
            to.routed_at = to.urgency, to.needs_detour = false;
            weigh(net.tree, to);
        }
        measure(net.tree, fabric);
    }

    void go_back_to(const std::vector<Net> &earlier, const std::vector<Connection> &as_they_were) {
        for (const Net &net : nets) search.release(net.tree);
        nets = earlier, connections = as_they_were;
        for (const Net &net : nets) search.claim(net.tree);
        retime(0);
    }

    void write(std::ostream &switches, std::ostream &choices) {
        for (const Net &net : nets) {
            for (const Branch &branch : net.tree) switches << name(net.tree, branch) << ' ';
            switches << '\n';
            for (size_t n = net.first; n < net.last; n++) {
                const std::vector<int> &nodes = connections[n].nodes;
                const int taken = net.tree[connections[n].branch].node;
                choices << std::find(nodes.begin(), nodes.end(), taken) - nodes.begin() << '\n';
            }
        }
    }

private:
    static constexpr int NEW_WIRE_PS = 350;
    // About what part of a connection's delay is left at the corners for hold.
    static constexpr Times LEAST_SHARE = {{1, 0.33, 0.8}}, MOST_SHARE = {{1, 0.55, 0.9}};
    // A connection that does not hold takes a detour if it has the time. After so many rounds it
    // takes one anyway, and a longer one in each round.
    static constexpr int ROUNDS_OF_GRACE = 2, DETOUR_STEP_PS = 15;

    static float urgency_of(float slack_ps) {
        if (slack_ps > 5000) return 0.05f;
        return 0.05f + 8 * std::exp(-slack_ps / 600.f) + 120 * std::exp(-slack_ps / 120.f);
    }

    // Says how fast a connection may be when it is next routed. A link within a site stays there.
    static void plan_for_hold(Connection &to, const Branch &end, const Times &slack) {
        float more_ps = -Timing::NEVER;
        for (int corner : {FAST, SLOW}) {
            const float share = (slack[corner] < 0 ? LEAST_SHARE : MOST_SHARE)[corner];
            more_ps = std::max(more_ps, -slack[corner] / share);
        }
        to.rounds_unheld = holds(slack) ? 0 : to.rounds_unheld + 1;
        to.needs_detour = end.outside && to.rounds_unheld &&
                          (more_ps < slack[LATE] || to.rounds_unheld > ROUNDS_OF_GRACE);
        more_ps =
            to.needs_detour ? more_ps + DETOUR_STEP_PS * to.rounds_unheld : std::min(0.f, more_ps);
        to.least_ps = end.outside ? std::max(0.f, end.ps[LATE] + more_ps) : 0;
    }

    // A connection's last node in a switch box. Other sinks may hang from there, such as the block
    // RAMs that pass an address on, and would keep it from taking another way.
    int last_turn(const Tree &tree, size_t connection) const {
        int n = connections[connection].branch;
        while (!fabric[tree[n].node].general()) n = tree[n].parent;
        return n;
    }

    static void weigh(Tree &tree, const Connection &to) {
        for (int n = to.branch; n != NONE; n = tree[n].parent) tree[n].urgency += to.urgency;
    }

    // Leaves the source, and the branches that lead to a sink.
    void prune(Net &net) {
        search.release(net.tree);
        Tree kept;
        std::vector<int> moved(net.tree.size(), NONE);
        const auto keep = [&](auto &self, int n) -> int {
            if (n == NONE || moved[n] != NONE) return n == NONE ? NONE : moved[n];
            Branch branch = net.tree[n];
            branch.parent = self(self, branch.parent), branch.urgency = 0;
            kept.push_back(branch);
            return moved[n] = kept.size() - 1;
        };
        if (net.source != NONE) keep(keep, 0);
        for (size_t n = net.first; n < net.last; n++) {
            connections[n].branch = keep(keep, connections[n].branch);
            weigh(kept, connections[n]);
        }
        measure(kept, fabric);
        search.claim(net.tree = kept);
    }

    std::string name(const Tree &tree, const Branch &branch) {
        std::string found;
        if (branch.parent == NONE) return fabric.name(branch.node);
        fabric.each_inlet(branch.node, [&](const Fabric::Inlet &inlet) {
            if (inlet.from == tree[branch.parent].node && inlet.speed == branch.speed)
                found = fabric.name(inlet);
        });
        return found;
    }
};
