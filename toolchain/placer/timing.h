// What each link's length costs in time.
//
// The cost is a soft maximum of all path delays. A link's part in it grows exponentially with its
// own delay, so it stretches freely until its slack is gone.
//
// Each clock has a maximum of its own, over the paths that end at its registers. The clocks share
// the weight of timing by how much of its period each one needs.
#pragma once

#include "problem.h"

class Timing {
public:
    // What a link of some length costs.
    struct Wire {
        float delay, strain;  // the strain is exp(delay / give)
    };
    struct Weight {
        float factor = 0;    // of the strain
        float pressure = 0;  // its part of all the weight
        float delay = 0;
        float slack = 0;  // until its path is the longest of its clock
    };
    struct Clock {
        float period, longest = 0;
        double flow = 0;
    };
    std::vector<Wire> wires;      // by span
    std::vector<Weight> weights;  // by link
    std::vector<float> slow_costs;  // by atom, of its being in a SLICEM
    std::vector<Clock> clocks;

    explicit Timing(const Problem &problem)
        : weights(problem.links.size()), slow_costs(problem.atoms.size()), problem(problem) {
        for (float delay : problem.delays) wires.push_back({delay, 1});
        for (float period : problem.periods) clocks.push_back({period});
        for (const Link &link : problem.links) all_weight += link.routing;
        all_weight *= SHARE * problem.leeway();
    }

    // `blur` is the nanoseconds by which a path may trail the longest and still count, and `give`
    // is the nanoseconds of stretch that multiply a link's cost by e.
    void reweigh(const std::vector<Point> &at, double blur, double give) {
        if (give != strained_for)
            for (Wire &wire : wires) wire.strain = std::exp(wire.delay / float(give));
        strained_for = give;
        const auto wire_of = [&](size_t link) {
            return wires[problem.span(at[problem.links[link].a], at[problem.links[link].b])];
        };
        for (size_t n = 0; n < weights.size(); n++)
            weights[n] = {weights[n].factor, 0, wire_of(n).delay, NEVER};
        find_arrivals(at);
        weigh_ends(blur);
        trace_back(blur);

        // The factors remember a little, or all links on a path would spend its slack at once.
        const float scale = all_weight * give;
        for (size_t n = 0; n < weights.size(); n++) {
            Weight &own = weights[n];
            const float factor = own.pressure ? scale * own.pressure / wire_of(n).strain : 0;
            // The least keeps it from fading into denormal numbers, which are slow.
            own.factor = std::max(1e-20f, MEMORY * own.factor + (1 - MEMORY) * factor);
        }
        for (float &cost : slow_costs) cost = std::max(1e-20f, MEMORY * cost);
        for (size_t n = 0; n < flow.size(); n++)
            if (const int atom = problem.nodes[n].flip_flop; atom != NONE)
                slow_costs[atom] += (1 - MEMORY) * scale / give * flow[n] * problem.slower;
    }

    // Lower is better, and the tightest clock counts by far the most.
    double need() const {
        double sum = 0;
        for (const Clock &clock : clocks)
            sum += std::pow(clock.longest / clock.period, 4 * URGENCY);
        return sum;
    }

    void show(const char *stage, int number) const {
        for (const Clock &clock : clocks)
            std::fprintf(stderr, "%s %d: longest path about %.2f ns of %.2f\n", stage, number,
                         clock.longest, clock.period);
    }

private:
    // What all the timing weighs beside all the wire, where there is room.
    static constexpr float SHARE = 2;
    static constexpr float MEMORY = 0.98;
    // A clock's weight grows with this power of the part of its period that its longest path takes.
    static constexpr double URGENCY = 4;
    static constexpr float NEVER = 1e3;
    // A path that trails by this many blurs has no weight.
    static constexpr float OUT_OF_SIGHT = 20;

    const Problem &problem;
    double all_weight = 0, strained_for = 0;
    std::vector<float> arrival, deadline, flow, shares;  // by node
    std::vector<float> through, part;                    // by arc

    void find_arrivals(const std::vector<Point> &at) {
        arrival.clear(), through.clear();
        for (const Node &node : problem.nodes) {
            const bool is_slow = node.flip_flop != NONE && at[node.flip_flop].is_slow;
            arrival.push_back(node.launch < 0 ? -NEVER : node.launch + is_slow * problem.slower);
        }
        const std::vector<Arc> &arcs = problem.arcs;
        for (size_t first = 0, last = 0; first < arcs.size(); first = last) {
            for (; last < arcs.size() && arcs[last].to == arcs[first].to; last++) {
                const Arc &arc = arcs[last];
                const float wire = arc.link == NONE ? 0 : weights[arc.link].delay;
                through.push_back(arrival[arc.from] + arc.delay + wire);
            }
            if (arcs[first].barred != NONE) choose_pins(first, last - first);
            for (size_t n = first; n < last; n++)
                arrival[arcs[n].to] = std::max(arrival[arcs[n].to], through[n]);
        }
    }

    // As the router will: the latest of a LUT's inputs gets the fastest pin.
    void choose_pins(size_t first, int count) {
        float *const times = &through[first];
        int ranks[6] = {};
        for (int n = 0; n < count; n++)
            for (int other = 0; other < n; other++) ranks[times[other] < times[n] ? other : n]++;
        for (int n = 0; n < count; n++)
            times[n] += problem.pins[problem.arcs[first].barred + ranks[n]];
    }

    static float fade(float blurs) {
        return blurs == 0 ? 1 : blurs > OUT_OF_SIGHT ? 0 : std::exp(-blurs);
    }

    // Shares a weight of 1 among the ends of paths.
    void weigh_ends(float blur) {
        const std::vector<Node> &nodes = problem.nodes;
        const auto each_end = [&](auto visit) {
            for (size_t n = 0; n < nodes.size(); n++)
                if (nodes[n].setup >= 0)
                    visit(n, clocks[nodes[n].clock], arrival[n] + nodes[n].setup);
        };
        flow.assign(nodes.size(), 0), deadline.assign(nodes.size(), NEVER);
        for (Clock &clock : clocks) clock.longest = 0, clock.flow = 0;
        each_end([](size_t, Clock &clock, float path) {
            clock.longest = std::max(clock.longest, path);
        });
        each_end([&](size_t n, Clock &clock, float path) {
            clock.flow += flow[n] = fade((clock.longest - path) / blur);
            deadline[n] = clock.longest - nodes[n].setup;
        });
        const auto urgency = [](const Clock &clock) {
            return std::pow(clock.longest / clock.period, URGENCY);
        };
        double total = 0;
        for (const Clock &clock : clocks) total += urgency(clock);
        for (Clock &clock : clocks) clock.flow *= total / urgency(clock);
        each_end([&](size_t n, Clock &clock, float) {
            if (flow[n] > 0) flow[n] /= clock.flow;
        });
    }

    // Passes the ends' weights and deadlines on to the links.
    void trace_back(float blur) {
        const std::vector<Arc> &arcs = problem.arcs;
        shares.assign(problem.nodes.size(), 0), part.resize(arcs.size());
        for (size_t n = 0; n < arcs.size(); n++)
            shares[arcs[n].to] += part[n] = fade((arrival[arcs[n].to] - through[n]) / blur);
        for (size_t n = arcs.size(); n--;) {
            const Arc &arc = arcs[n];
            const float slack = deadline[arc.to] - through[n];
            const float weight =
                flow[arc.to] < 1e-20f ? 0 : flow[arc.to] * part[n] / shares[arc.to];
            deadline[arc.from] = std::min(deadline[arc.from], arrival[arc.from] + slack);
            flow[arc.from] += weight;
            if (arc.link == NONE) continue;
            weights[arc.link].pressure += weight;
            weights[arc.link].slack = std::min(weights[arc.link].slack, slack);
        }
    }
};
