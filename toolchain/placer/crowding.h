// Keeps atoms apart where more wire would pass than the router can find.
//
// Each link's wire is taken to be spread evenly over the rectangle between its ends, which is
// Spindler and Johannes's RUDY. An atom swells while it lies under too much wire, and a switch box
// whose atoms have outgrown it has a cost. A cost on the place itself would not do, since a crowd
// just moves away from it. Once they would outgrow the part, all shrink alike, so that the room goes
// to those under the most wire. But an atom keeps the room that its own pins need.
#pragma once

#include "problem.h"

class Crowding {
public:
    explicit Crowding(const Problem &problem) : problem(problem) {
        for (const Atom &atom : problem.atoms)
            bulks.push_back({lanes_of(atom.kind), lanes_of(atom.kind)});
        for (const Link &link : problem.links)
            for (int end : {link.a, link.b}) bulks[end].for_pins += link.routing / WIRES_TO_A_LANE;
    }

    void review(const std::vector<Point> &at) {
        map_wire(at);
        filled.assign(problem.width * problem.height, 0);
        double total = 0;
        for (const Bulk &bulk : bulks) total += bulk.now;
        const float shrinking = std::min(1., problem.lanes() / total);
        for (size_t n = 0; n < bulks.size(); n++) {
            const int here = corner(at[n].x, at[n].y);
            const float load = std::max(across[here] / MOST_ACROSS, along[here] / MOST_ALONG);
            Bulk &bulk = bulks[n];
            bulk.now *= 1 + RISE * (load - 1);
            bulk.now = std::max(shrinking * bulk.now, std::min(bulk.now, bulk.for_pins));
            bulk.now = std::clamp(bulk.now, bulk.least, MOST_SWELLING * bulk.least);
            filled[problem.box(at[n])] += bulk.now;
        }
    }

    // Returns the change in cost.
    float move(int atom, Point from, Point to) {
        const float bulk = bulks[atom].now, leaving = add(from, -bulk);
        return leaving + add(to, bulk);
    }

private:
    // The wires through a box, in each direction, that the router finds with ease.
    static constexpr float MOST_ACROSS = 26, MOST_ALONG = 40;
    // Of an atom's bulk, at each review that finds twice as many.
    static constexpr float RISE = 0.02;
    static constexpr float MOST_SWELLING = 3, WIRES_TO_A_LANE = 4;
    // A box has two slices. The cost is for the square of the lanes too many.
    static constexpr float ROOM = 2 * LANES, COST = 0.3;
    // A route may stray this far outside the rectangle.
    static constexpr int MARGIN = 2;

    // In lanes.
    struct Bulk {
        float least, now, for_pins = 0;
    };

    const Problem &problem;
    std::vector<Bulk> bulks;           // by atom
    std::vector<float> filled;         // by box
    std::vector<float> across, along;  // by `corner`

    int corner(int x, int y) const { return x * (problem.height + 1) + y; }

    float add(Point at, float bulk) {
        float &own = filled[problem.box(at)];
        const float before = std::max(0.f, own - ROOM), after = std::max(0.f, (own += bulk) - ROOM);
        return COST * (after * after - before * before);
    }

    void map_wire(const std::vector<Point> &at) {
        across.assign((problem.width + 1) * (problem.height + 1), 0), along = across;
        for (const Link &link : problem.links) {
            const Point a = at[link.a], b = at[link.b];
            const int left = std::max(0, std::min(a.x, b.x) - MARGIN);
            const int right = std::min(problem.width, std::max(a.x, b.x) + MARGIN + 1);
            const int low = std::max(0, std::min(a.y, b.y) - MARGIN);
            const int high = std::min(problem.height, std::max(a.y, b.y) + MARGIN + 1);
            const float each = link.routing / ((right - left) * (high - low));
            const auto mark = [&](std::vector<float> &map, float wire) {
                map[corner(left, low)] += wire, map[corner(right, high)] += wire;
                map[corner(left, high)] -= wire, map[corner(right, low)] -= wire;
            };
            mark(across, each * std::abs(a.x - b.x)), mark(along, each * std::abs(a.y - b.y));
        }
        sum_up(across), sum_up(along);
    }

    // From the marks at the rectangles' corners to what lies over each box.
    void sum_up(std::vector<float> &map) const {
        for (int x = 0; x < problem.width; x++) {
            float column = 0;
            for (int y = 0; y < problem.height; y++) {
                column += map[corner(x, y)];
                map[corner(x, y)] = column + (x ? map[corner(x - 1, y)] : 0);
            }
        }
    }
};
