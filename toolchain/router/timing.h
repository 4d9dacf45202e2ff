// How much time each connection has to spare. nextpnr's clocks have no skew, so neither have these.
#pragma once

#include <algorithm>
#include <cmath>
#include <istream>
#include <vector>

#include "fabric.h"

template <class T, class Read> std::vector<T> read_table(std::istream &in, Read read) {
    size_t count = 0;
    in >> count;
    std::vector<T> table(count);
    for (T &row : table) read(row);
    if (!in) fail("the problem is cut short");
    return table;
}

class Timing {
public:
    struct Clock {
        int pin, period, longest = 0;
        double need() const { return double(longest) / period; }
    };
    std::vector<Clock> clocks;

    explicit Timing(std::istream &in) {
        in >> pins;
        clocks = read_table<Clock>(in, [&](Clock &c) { in >> c.pin >> c.period; });
        arcs = read_table<Arc>(in, [&](Arc &a) { in >> a.from >> a.to >> a.sink >> a.ps; });
        ends = read_table<End>(in, [&](End &e) { in >> e.data >> e.clock >> e.setup; });
    }

    // For each sink, the picoseconds by which its longest path could grow and not matter.
    std::vector<int> slacks(const std::vector<int> &wire_ps) {
        const auto delay = [&](const Arc &arc) {
            return arc.sink == NONE ? arc.ps : wire_ps[arc.sink];
        };
        std::vector<std::vector<int>> arrivals;
        double tightest = 0;
        for (Clock &clock : clocks) {
            std::vector<int> &arrival = arrivals.emplace_back(pins, -NEVER);
            arrival[clock.pin] = clock.longest = 0;
            for (const Arc &arc : arcs)
                if (arrival[arc.from] >= 0)
                    arrival[arc.to] = std::max(arrival[arc.to], arrival[arc.from] + delay(arc));
            for (const End &end : ends)
                if (arrival[end.clock] >= 0)
                    clock.longest = std::max(clock.longest, arrival[end.data] + end.setup);
            tightest = std::max(tightest, clock.need());
        }

        std::vector<int> slack(wire_ps.size(), NEVER);
        for (size_t n = 0; n < clocks.size(); n++) {
            // A clock need be no better off than the tightest, unless that one is late.
            const int goal =
                std::max<int>(clocks[n].longest, clocks[n].period * std::min(1.0, tightest));
            const std::vector<int> &arrival = arrivals[n];
            std::vector<int> due(pins, NEVER);
            for (const End &end : ends)
                if (arrival[end.clock] >= 0)
                    due[end.data] = std::min(due[end.data], goal - end.setup);
            for (auto arc = arcs.rbegin(); arc != arcs.rend(); arc++) {
                const int latest = due[arc->to] - delay(*arc);
                due[arc->from] = std::min(due[arc->from], latest);
                if (arc->sink != NONE)
                    slack[arc->sink] = std::min(slack[arc->sink], latest - arrival[arc->from]);
            }
        }
        return slack;
    }

    // Lower is better, and the tightest clock counts by far the most.
    double need() const {
        double sum = 0;
        for (const Clock &clock : clocks) sum += std::pow(clock.need(), 16);
        return std::pow(sum, 1.0 / 16);
    }

private:
    static constexpr int NEVER = 1 << 29;
    struct Arc {
        int from, to, sink, ps;
    };
    struct End {
        int data, clock, setup;
    };
    int pins;
    std::vector<Arc> arcs;  // each after all the arcs into its `from`
    std::vector<End> ends;
};
