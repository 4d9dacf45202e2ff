// Which site and lane each atom has, and the moves that keep that legal.
#pragma once

#include <tuple>

#include "problem.h"

struct Step {
    int atom, site, lane;
};

class Layout {
public:
    std::vector<Step> places;  // by atom
    // The move that was last planned.
    std::vector<Step> steps;

    // Gives each atom the free place that is nearest to `wanted`.
    Layout(const Problem &problem, const std::vector<Point> &wanted)
        : places(problem.atoms.size(), {0, NONE, 0}),
          problem(problem),
          atoms(problem.atoms),
          sites(problem.sites),
          slots(sites.size()) {
        for (int ram = 0; ram < 2; ram++) find_nearest(ram);
        // On a crowded part, flip-flops put down one by one leave no slice for some `controls`.
        if (!settle(wanted, false) && !settle(wanted, true))
            fail("the design does not fit the part");
    }

    // One of the two closest, by `which`.
    int site_near(Point at, bool ram, int which) const {
        return nearest[ram][problem.box(at)][which];
    }

    bool plan_lane_swap(int atom, int site, int lane) {
        const Step &own = places[atom];
        if (site == own.site) return false;
        auto [first, last] = slots_of(atoms[atom].kind, 0);
        const Slots &lanes = slots[site];
        if (lanes[2 * lane] != NONE && lanes[2 * lane] == lanes[2 * lane + 1]) {
            if (is_slice(atoms[lanes[2 * lane]].kind)) return false;
            first = 0, last = 2;
        }
        steps.clear();
        send(own.site, 2 * own.lane + first, 2 * own.lane + last, site, lane);
        send(site, 2 * lane + first, 2 * lane + last, own.site, own.lane);
        return true;
    }

    // Moves whole slices. What was in the way goes, in order, to the slices left empty.
    bool plan_slice_swap(int atom, int site) {
        static std::vector<int> from, to;
        from.clear(), to.clear(), steps.clear();
        for (int link = atom; link != NONE; link = atoms[link].next, site = sites[site].next) {
            if (site == NONE) return false;
            from.push_back(places[link].site);
            to.push_back(site);
        }
        const auto has = [](const std::vector<int> &list, int item) {
            return std::find(list.begin(), list.end(), item) != list.end();
        };
        size_t vacated = 0;
        for (size_t n = 0; n < from.size(); n++) {
            send(from[n], 0, SLOTS, to[n], NONE);
            if (has(from, to[n])) continue;
            const int other = slots[to[n]][0];
            if (other != NONE && atoms[other].follows && n == 0) return false;
            if (other != NONE && atoms[other].next != NONE &&
                (n + 1 == to.size() || has(from, to[n + 1])))
                return false;
            while (has(to, from[vacated])) vacated++;
            send(to[n], 0, SLOTS, from[vacated++], NONE);
        }
        for (const Step &step : steps)
            if (atoms[step.atom].kind == MEMORY_SLICE && sites[step.site].kind != SLICE_M)
                return false;
        return true;
    }

    // Makes the planned move, unless it would mix `controls` in a slice.
    bool commit() {
        undo.clear();
        for (const Step &step : steps) undo.push_back(places[step.atom]);
        apply(steps);
        const auto is_legal = [&](const Step &step) { return suits(step.atom, step.site); };
        if (std::all_of(steps.begin(), steps.end(), is_legal)) return true;
        apply(undo);
        return false;
    }

private:
    static constexpr int SLOTS = 2 * LANES;
    // The atom in each lane's LUT and flip-flop, or in each half of a block RAM.
    using Slots = std::array<int, SLOTS>;

    const Problem &problem;
    const std::vector<Atom> &atoms;
    const std::vector<Site> &sites;
    std::vector<Slots> slots;
    // [is_ram][box]: the two closest sites, or the closest twice
    std::array<std::vector<std::array<int, 2>>, 2> nearest;
    std::vector<Step> undo;

    // Floods outwards from the sites, so that any box can stand for the sites closest to it.
    void find_nearest(bool ram) {
        auto &table = nearest[ram];
        table.assign(problem.width * problem.height, {NONE, NONE});
        std::vector<Point> queue;
        for (size_t n = 0; n < sites.size(); n++) {
            if (!sites[n].holds(ram)) continue;
            auto &own = table[problem.box(sites[n].at)];
            own = {own[0] == NONE ? int(n) : own[0], int(n)};
            queue.push_back(sites[n].at);
        }
        for (size_t n = 0; n < queue.size(); n++) {
            const Point from = queue[n];
            for (auto [dx, dy] : {std::pair{1, 0}, {-1, 0}, {0, 1}, {0, -1}}) {
                const Point to = problem.nearest_box(from.x + dx, from.y + dy);
                if (table[problem.box(to)][0] != NONE) continue;
                table[problem.box(to)] = table[problem.box(from)];
                queue.push_back(to);
            }
        }
    }

    static std::pair<int, int> slots_of(int kind, int lane) {
        if (is_slice(kind)) return {0, SLOTS};
        const bool low = kind != FF && kind != RAM_HIGH, high = kind != LUT && kind != RAM_LOW;
        return {2 * lane + !low, 2 * lane + 1 + high};
    }

    void fill(const Step &place, int with) {
        const auto [first, last] = slots_of(atoms[place.atom].kind, place.lane);
        std::fill(slots[place.site].begin() + first, slots[place.site].begin() + last, with);
    }

    void apply(const std::vector<Step> &moves) {
        for (const Step &step : moves) fill(places[step.atom], NONE);
        for (const Step &step : moves) fill(places[step.atom] = step, step.atom);
    }

    bool suits(int atom, int site) const {
        const Atom &a = atoms[atom];
        if (a.kind == MEMORY_SLICE) return sites[site].kind == SLICE_M;
        if (a.controls == NONE) return true;
        for (int slot = 1; slot < SLOTS; slot += 2) {
            const int other = slots[site][slot];
            if (other != NONE && atoms[other].controls != a.controls) return false;
        }
        return true;
    }

    void send(int site, int first, int last, int to_site, int to_lane) {
        for (int slot = first; slot < last; slot++) {
            const int atom = slots[site][slot];
            if (atom == NONE || (slot > first && atom == slots[site][slot - 1])) continue;
            steps.push_back({atom, to_site, to_lane == NONE ? places[atom].lane : to_lane});
        }
    }

    // The atoms that are hardest to fit go first. `filling_slices` takes those with the same
    // `controls` in turn, up and down the chip, and puts each in the slice of the one before.
    bool settle(const std::vector<Point> &wanted, bool filling_slices) {
        for (Slots &each : slots) each.fill(NONE);
        const auto rank = [&](int atom) {
            const Atom &a = atoms[atom];
            int slices = is_slice(a.kind) || a.kind == RAM_WHOLE;
            for (int link = a.next; link != NONE; link = atoms[link].next) slices++;
            const Point at = wanted[atom];
            const int band = at.x / 4, along = band % 2 ? at.y : -at.y;
            if (!filling_slices) return std::tuple{slices, int(a.kind == LUT_AND_FF), 0, 0, 0};
            return std::tuple{slices, a.controls, a.kind, band, along};
        };
        std::vector<int> order = problem.movable;
        std::stable_sort(order.begin(), order.end(),
                         [&](int a, int b) { return rank(a) > rank(b); });

        const std::vector<Point> offsets = outwards();
        int last = NONE;
        for (int atom : order) {
            const bool joins = filling_slices && last != NONE && atoms[atom].controls != NONE;
            if (!(joins && put_on_free(atom, places[last].site)) &&
                !put_near(atom, wanted[atom], offsets))
                return false;
            last = atom;
        }
        return true;
    }

    std::vector<Point> outwards() const {
        std::vector<Point> offsets;
        for (int x = 1 - problem.width; x < problem.width; x++)
            for (int y = 1 - problem.height; y < problem.height; y++)
                offsets.push_back({int16_t(x), int16_t(y)});
        const auto length = [](Point p) { return 2 * p.x * p.x + p.y * p.y; };
        std::stable_sort(offsets.begin(), offsets.end(),
                         [&](Point a, Point b) { return length(a) < length(b); });
        return offsets;
    }

    bool put_near(int atom, Point wanted, const std::vector<Point> &offsets) {
        const bool ram = is_ram(atoms[atom].kind);
        for (Point offset : offsets) {
            const int x = wanted.x + offset.x, y = wanted.y + offset.y;
            if (x < 0 || y < 0 || x >= problem.width || y >= problem.height) continue;
            for (int site : nearest[ram][x * problem.height + y])
                if (site != NONE && sites[site].at.x == x && sites[site].at.y == y &&
                    put_on_free(atom, site))
                    return true;
        }
        return false;
    }

    bool put_on_free(int atom, int site) {
        const int kind = atoms[atom].kind;
        if (!sites[site].holds(is_ram(kind))) return false;
        for (int lane = 0; lane < (is_ram(kind) || is_slice(kind) ? 1 : LANES); lane++)
            if (plan_on_free(atom, site, lane)) {
                for (const Step &step : steps) fill(places[step.atom] = step, step.atom);
                return true;
            }
        return false;
    }

    bool plan_on_free(int atom, int site, int lane) {
        steps.clear();
        for (; atom != NONE; atom = atoms[atom].next, site = sites[site].next) {
            if (site == NONE) return false;
            const auto [first, last] = slots_of(atoms[atom].kind, lane);
            for (int slot = first; slot < last; slot++)
                if (slots[site][slot] != NONE) return false;
            if (!suits(atom, site)) return false;
            steps.push_back({atom, site, lane});
        }
        return true;
    }
};
