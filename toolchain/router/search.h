// The cheapest way from a net's tree to one more sink.
//
// A short search back from the sink finds the general nodes that lead to it. Then an A* search
// from the tree has only to reach one of those, and never strays into another site.
#pragma once

#include <cmath>
#include <utility>

#include "fabric.h"

struct Branch {
    int node, parent, ps;  // after its parent, and with the delay from the source
};
using Tree = std::vector<Branch>;

struct Sink {
    int node;
    bool swappable;  // with the other inputs of its LUT
    int least_ps;    // for its hold time
    // What a picosecond on the way to it costs, beside the 1 that stands for the wire used.
    float urgency = 0;
};

class Search {
public:
    // What it costs to share a node with each other net.
    float toll = 0;
    // How far a search may fall behind the closest that it has come, unless it finds no way so.
    int leash_ps = 300;

    explicit Search(Fabric &fabric) : fabric(fabric) { grow(); }

    int users(int node) const { return states[node].users; }
    void raise_price(int node, float by) { states[node].history += by; }
    void scale_prices(float by) {
        for (State &state : states) state.history *= by;
    }

    void release(const Tree &tree) {
        for (const Branch &branch : tree) states[branch.node].users--;
    }
    void claim(const Tree &tree) {
        grow();
        for (const Branch &branch : tree) states[branch.node].users++;
    }

    // `connect` and `tie` add to this tree, which must be claimed.
    void begin(Tree &of_net) {
        tree = &of_net;
        for (size_t n = 0; n < tree->size(); n++) states[(*tree)[n].node].branch = n;
    }

    // These return the sink's branch.

    int connect(const Sink &sink) {
        approach(sink, [&](int node, int) { return fabric[node].general() && !is_bounce(node); });
        advance(sink, std::max(leash_ps, sink.urgency > 1 ? URGENT_LEASH_PS : 0));
        if (best.way == NONE) advance(sink, NO_LEASH);
        if (best.way == NONE) fail("there is no way to " + fabric.name(sink.node));
        return graft();
    }

    int tie(Sink sink, bool high) {
        sink.least_ps = 0;
        approach(sink, [&](int node, int way) {
            if (fabric.is_tied(node, high) && ways[way].cost < best.cost)
                best = {ways[way].cost, way};
            return ways[way].cost >= best.cost;
        });
        if (best.way == NONE) fail("there is no constant for " + fabric.name(sink.node));
        if (branch_of(ways[best.way].node) == NONE) add(ways[best.way].node, NONE, 0);
        return graft();
    }

private:
    // Above 1, a search that is not urgent is faster, and may miss the very best way.
    static constexpr float HASTE = 2;
    static constexpr int URGENT_LEASH_PS = 700, NO_LEASH = 1 << 29;
    // Of a large tree, only so many of the most promising branches start a search.
    static constexpr size_t MOST_SEEDS = 48;
    // Block RAMs pass addresses up and down their whole column.
    static constexpr int MOST_STEPS_BACK = 12;

    struct State {
        float cost, history = 0;
        int ps, from, seen = 0, branch = 0, way = 0;
        int16_t users = 0;
        bool closed;
    };
    // From a node to the sink.
    struct Way {
        int node, next, ps, steps;
        float cost;
        Spot turn;  // where it leaves its node
    };
    struct Finish {
        float cost = INFINITY;
        int way = NONE;
        int from = NONE, ps = 0;  // the hop to the way's node, unless that is in the tree
    };
    struct Aim {
        float pace;             // the cost of each picosecond still to go
        float rest = INFINITY;  // the least cost from a general node to the sink
        Spot box = {};
        // A link within a site, or up a carry chain.
        bool is_direct() const { return rest == INFINITY; }
    };
    using Entry = std::pair<float, int>;

    Fabric &fabric;
    std::vector<State> states;
    std::vector<Way> ways;
    std::vector<Entry> open;
    Tree *tree = nullptr;
    Aim aim;
    Finish best;
    int searches = 0;

    void grow() {
        if (states.size() < size_t(fabric.size())) states.resize(fabric.size() + 4096);
    }
    int branch_of(int node) const {
        const size_t n = states[node].branch;
        return n < tree->size() && (*tree)[n].node == node ? n : NONE;
    }
    int way_of(int node) const {
        const size_t n = states[node].way;
        return n < ways.size() && ways[n].node == node ? n : NONE;
    }
    float price(int node) const { return states[node].history + toll * states[node].users; }

    void push(float cost, int item) {
        open.emplace_back(cost, item);
        std::push_heap(open.begin(), open.end(), std::greater<>());
    }
    Entry pop() {
        std::pop_heap(open.begin(), open.end(), std::greater<>());
        const Entry first = open.back();
        open.pop_back();
        return first;
    }

    // The only general node before a pin, such as a flip-flop's bypass, is no choice to aim for.
    bool is_bounce(int node) const {
        return std::all_of(ways.begin(), ways.end(), [&](const Way &way) {
            return way.node == node || !fabric[way.node].general();
        });
    }

    template <class Stop> void approach(const Sink &sink, Stop stop) {
        best = {};
        grow();
        ways.assign(1, {sink.node, NONE, 0, 0, 0, {}});
        states[sink.node].way = 0;
        open.assign(1, {0, 0});
        while (!open.empty()) {
            const auto [cost, at] = pop();
            const Way way = ways[at];
            if (cost > way.cost) continue;
            if (const int branch = branch_of(way.node); branch != NONE) {
                const int ps = (*tree)[branch].ps;
                const float total = cost + sink.urgency * ps;
                if (total < best.cost && ps + way.ps >= sink.least_ps) best = {total, at};
                continue;
            }
            if (way.steps == MOST_STEPS_BACK || stop(way.node, at)) continue;
            fabric.each_inlet(way.node, [&](const Fabric::Inlet &inlet) {
                if (inlet.by->kind == chipdb::Switch::OUT_OF_A_SITE) return;
                if (!sink.swappable && inlet.by->swaps_lut_inputs()) return;
                grow();
                const float longer = cost + price(way.node) + (1 + sink.urgency) * inlet.ps;
                int known = way_of(inlet.from);
                if (known != NONE && ways[known].cost <= longer) return;
                if (known == NONE)
                    known = states[inlet.from].way = ways.size(), ways.emplace_back();
                ways[known] = {inlet.from,    at,     way.ps + inlet.ps,
                               way.steps + 1, longer, fabric.spot(inlet.tile)};
                push(longer, known);
            });
        }
    }

    Aim aim_for(const Sink &sink) const {
        Aim aim = {HASTE + sink.urgency};
        for (const Way &way : ways) {
            const float rest = way.cost + (branch_of(way.node) == NONE ? price(way.node) : 0);
            if (fabric[way.node].general() && rest < aim.rest) aim.rest = rest, aim.box = way.turn;
        }
        return aim;
    }

    int distance(int node) const {
        return fabric[node].general() ? fabric.distance_ps(fabric[node], aim.box) : 0;
    }
    float guess(int node) const {
        return aim.is_direct() ? 0 : aim.rest + aim.pace * distance(node);
    }

    void label(int node, float cost, int ps, int from) {
        State &state = states[node];
        state.cost = cost, state.ps = ps, state.from = from;
        state.seen = searches, state.closed = false;
    }
    void label_branch(int node, float urgency) {
        const int ps = (*tree)[branch_of(node)].ps;
        label(node, urgency * ps, ps, NONE);
    }

    void seed(float urgency) {
        searches++;
        open.clear();
        for (const Branch &branch : *tree)
            if (fabric[branch.node].general() || !is_past_the_boxes(branch))
                open.emplace_back(urgency * branch.ps + guess(branch.node), branch.node);
        if (open.size() > MOST_SEEDS) {
            std::nth_element(open.begin(), open.begin() + MOST_SEEDS, open.end());
            open.resize(MOST_SEEDS);
        }
        std::make_heap(open.begin(), open.end(), std::greater<>());
        for (const Entry &each : open) label_branch(each.second, urgency);
    }

    void advance(const Sink &sink, int leash) {
        aim = aim_for(sink);
        seed(sink.urgency);
        for (int closest = NO_LEASH; !open.empty();) {
            const auto [bound, node] = pop();
            if (bound >= best.cost) break;
            if (std::exchange(states[node].closed, true)) continue;
            if (fabric[node].general()) {
                closest = std::min(closest, distance(node));
                if (aim.is_direct() || distance(node) > closest + leash) continue;
            }
            const std::vector<Hop> &hops = fabric.hops(node);
            grow();
            for (const Hop &hop : hops) try_hop(node, hop, sink);
        }
    }

    void try_hop(int node, Hop hop, const Sink &sink) {
        const State &here = states[node], &there = states[hop.to];
        const bool seen = there.seen == searches;
        if (branch_of(hop.to) != NONE) {
            if (seen) return;
            label_branch(hop.to, sink.urgency);
            return push(there.cost + guess(hop.to), hop.to);
        }
        const float cost = here.cost + (1 + sink.urgency) * hop.ps + price(hop.to);
        if (const int way = way_of(hop.to); way != NONE) {
            const bool holds = here.ps + hop.ps + ways[way].ps >= sink.least_ps;
            const float total = cost + ways[way].cost;
            if (holds && total < best.cost && !(sink.least_ps > 0 && loops(node, way)))
                best = {total, way, node, hop.ps};
        }
        if (seen && (there.closed || there.cost <= cost)) return;
        if (const float total = cost + guess(hop.to); total < best.cost) {
            label(hop.to, cost, here.ps + hop.ps, node);
            push(total, hop.to);
        }
    }

    // A path that was too fast for the hold time goes on, and may come back to where it has been.
    bool loops(int node, int way) const {
        for (; node != NONE; node = states[node].from)
            for (int ahead = way; ahead != NONE; ahead = ways[ahead].next)
                if (ways[ahead].node == node) return true;
        return false;
    }

    bool is_past_the_boxes(const Branch &branch) const {
        for (int n = branch.parent; n != NONE; n = (*tree)[n].parent)
            if (fabric[(*tree)[n].node].general()) return true;
        return false;
    }

    int add(int node, int parent, int ps) {
        states[node].users++;
        states[node].branch = tree->size();
        tree->push_back({node, parent, ps});
        return tree->size() - 1;
    }

    int add_path_to(int node) {
        const int branch = branch_of(node);
        return branch != NONE ? branch : add(node, add_path_to(states[node].from), states[node].ps);
    }

    int graft() {
        int last = branch_of(ways[best.way].node);
        if (best.from != NONE)
            last = add(ways[best.way].node, add_path_to(best.from), states[best.from].ps + best.ps);
        const int ps = (*tree)[last].ps + ways[best.way].ps;
        for (int way = ways[best.way].next; way != NONE; way = ways[way].next)
            last = add(ways[way].node, last, ps - ways[way].ps);
        return last;
    }
};
