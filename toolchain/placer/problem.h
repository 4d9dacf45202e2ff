// The tables that problem.py writes.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <istream>
#include <vector>

enum SiteKind { SLICE_L, SLICE_M, RAM_SITE, DSP_SITE };
enum AtomKind { LUT, FF, LUT_AND_FF, SLICE, MEMORY_SLICE, RAM_LOW, RAM_HIGH, RAM_WHOLE, FIXED };
constexpr int NONE = -1, LANES = 4;

inline bool is_ram(int kind) { return kind >= RAM_LOW && kind <= RAM_WHOLE; }
inline bool is_slice(int kind) { return kind == SLICE || kind == MEMORY_SLICE; }
// A LUT and a flip-flop that come apart may share a lane.
inline float lanes_of(int kind) {
    return kind < LUT_AND_FF ? 0.5f : is_slice(kind) ? LANES : kind == LUT_AND_FF;
}

// From `first` to `last` by equal factors, as `progress` goes from 0 to 1.
inline double glide(double first, double last, double progress) {
    return first * std::pow(last / first, progress);
}

[[noreturn]] inline void fail(const char *why) {
    std::fprintf(stderr, "error: %s\n", why);
    std::exit(1);
}

// A column and a row of switch boxes.
struct Point {
    int16_t x, y;
    int16_t region = 0;    // of the clocks
    bool is_slow = false;  // a SLICEM, whose flip-flops launch later
};
struct Site {
    Point at;
    int kind, next;  // `next` continues the carry chain, in the row before
    bool holds(bool ram) const { return ram ? kind == RAM_SITE : kind < RAM_SITE; }
};
struct Atom {
    int kind, controls, next;  // flip-flops in a slice must agree on `controls`
    bool follows = false;
};
struct Link {
    int a, b;
    float routing;
};
struct Node {
    float launch, setup;  // negative where no path starts or ends
    int clock;            // of the register that samples it
    int flip_flop;        // the atom, if one launches it
};
struct Arc {
    int from, to, link;
    float delay;
    int barred;  // NONE, or for an input of a LUT, how many of the fastest pins it cannot have
};

struct Problem {
    int width, height;
    float slower;  // that a flip-flop is in a SLICEM
    std::vector<float> delays;  // by `span`
    std::vector<int16_t> regions;  // by `box`
    std::array<float, 6> pins;     // of a LUT, from the fastest on
    std::vector<Site> sites;
    std::vector<Atom> atoms;
    std::vector<Point> pinned;  // where each FIXED atom is
    std::vector<Link> links;
    std::vector<float> periods;
    std::vector<Node> nodes;
    std::vector<Arc> arcs;     // those into one node together, and after those into their `from`
    std::vector<int> movable;  // a carry chain goes by its first atom

    explicit Problem(std::istream &in) {
        const auto read = [&](auto &table, auto row) {
            size_t count = 0;
            in >> count;
            table.resize(count);
            for (auto &each : table) row(each);
        };
        float skew = 0;  // that a path loses between two clock regions
        in >> width >> height >> skew >> slower;
        delays.resize(width * height), regions.resize(width * height);
        for (float &delay : delays) in >> delay;
        for (int n = 0; n < width * height; n++) delays.push_back(delays[n] + skew);
        for (int16_t &region : regions) in >> region;
        for (float &pin : pins) in >> pin;
        read(sites, [&](Site &site) {
            in >> site.at.x >> site.at.y >> site.kind >> site.next;
            site.at = nearest_box(site.at.x, site.at.y);
            site.at.is_slow = site.kind == SLICE_M;
        });
        read(atoms, [&](Atom &atom) {
            Point &at = pinned.emplace_back();
            in >> atom.kind >> atom.controls >> atom.next >> at.x >> at.y;
            at = nearest_box(at.x, at.y);
        });
        read(links, [&](Link &link) { in >> link.a >> link.b >> link.routing; });
        read(periods, [&](float &period) { in >> period; });
        read(nodes, [&](Node &n) { in >> n.launch >> n.setup >> n.clock >> n.flip_flop; });
        read(arcs, [&](Arc &a) { in >> a.from >> a.to >> a.link >> a.delay >> a.barred; });
        if (!in) fail("the problem is cut short");

        for (const Atom &atom : atoms)
            if (atom.next != NONE) atoms[atom.next].follows = true;
        for (size_t n = 0; n < atoms.size(); n++)
            if (atoms[n].kind != FIXED && !atoms[n].follows) movable.push_back(n);
    }

    double lanes() const {
        const auto is_of_logic = [](const Site &site) { return site.holds(false); };
        return LANES * std::count_if(sites.begin(), sites.end(), is_of_logic);
    }

    // How far timing may have its way, from 1 down. That lengthens the other wires, and a full part
    // has no room for them.
    double leeway() const {
        constexpr double ROOMY = 1 / 3., FULL = 0.75, LEAST = 0.07;
        double wanted = 0;
        for (const Atom &atom : atoms) wanted += lanes_of(atom.kind);
        return glide(1, LEAST, std::clamp((wanted / lanes() - ROOMY) / (FULL - ROOMY), 0., 1.));
    }

    int box(Point at) const { return at.x * height + at.y; }
    int span(Point a, Point b) const {
        return (std::abs(a.x - b.x) + (a.region != b.region) * width) * height + std::abs(a.y - b.y);
    }
    Point nearest_box(float x, float y) const {
        Point at = {int16_t(std::clamp(int(x + 0.5f), 0, width - 1)),
                    int16_t(std::clamp(int(y + 0.5f), 0, height - 1))};
        at.region = regions[box(at)];
        return at;
    }
};

// The same on every machine, which the standard library's distributions are not.
class Random {
public:
    explicit Random(uint64_t seed) : state(seed * 0x9E3779B97F4A7C15ull + 1) {}
    int below(int limit) { return uint64_t(next()) * limit >> 32; }
    double fraction() { return (next() + 0.5) / 4294967296.0; }

private:
    uint64_t state;
    uint32_t next() {
        state = state * 6364136223846793005ull + 1442695040888963407ull;
        return state >> 32;
    }
};
