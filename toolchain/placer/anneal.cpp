// Timing-driven simulated annealing, from a rough outline. problem.py describes the input; the
// output is one "site lane" line for each atom.
//
// The cost is the wire used, the timing and the crowding. The weights of the last two are renewed
// between batches of moves.
//
// The atoms of a tight loop are pulled so hard that they would freeze at once, at a temperature that
// suits the rest. So each atom is heated, and given moves, by the pull of timing on it.
//
// While every atom moves, some path or other is always straying. So at the end only the atoms on
// the longest paths move, and the best placement seen is the one that is kept.
#include <fstream>
#include <numeric>
#include <utility>

#include "crowding.h"
#include "layout.h"
#include "outline.h"
#include "timing.h"

namespace {

constexpr int STEPS = 500;
// Cool enough to keep the outline.
constexpr double FIRST_TEMPERATURE = 0.1, LAST_TEMPERATURE = 0.01;
// In nanoseconds: an atom is as hot as it costs to make all its links so much longer.
constexpr double FIRST_HEAT = 0.2, LAST_HEAT = 0.002;
// The moves that go by pull are as many as for this many atoms, times the root of their number.
constexpr double PULLED_ATOMS = 190;
constexpr double FIRST_BLUR = 0.5, LAST_BLUR = 0.04, FIRST_GIVE = 3, LAST_GIVE = 1;
// In blurs, how far past its slack one move may stretch a link. Nearly all the timing weight can
// rest on one path, whose atoms would otherwise throw others far across the chip.
constexpr float OVERSTRETCH = 10;
// In boxes, for most moves.
constexpr int REACH = 2, RAM_REACH = 20;
constexpr int POLISHES = 300, MOVES_IN_A_POLISH = 8000;
// The part of the timing weight that a link must bear for its atoms to be polished.
constexpr double LEAST_PRESSURE = 1e-3;
constexpr int OUTLINE_PERCENT = 20;

class Annealer {
public:
    Annealer(const Problem &problem, Timing &timing, Random &random,
             const std::vector<Point> &outline)
        : problem(problem),
          timing(timing),
          random(random),
          layout(problem, outline),
          crowding(problem),
          at(problem.pinned),
          ends(problem.atoms.size()) {
        std::vector<std::vector<int>> around(problem.atoms.size());
        for (size_t n = 0; n < problem.links.size(); n++)
            around[problem.links[n].a].push_back(n), around[problem.links[n].b].push_back(n);
        for (size_t atom = 0; atom < around.size(); atom++) {
            ends[atom].first = neighbours.size();
            for (int n : around[atom]) {
                const Link &link = problem.links[n];
                neighbours.push_back({link.a + link.b - int(atom), link.routing});
                neighbour_links.push_back(n);
            }
            ends[atom].last = neighbours.size();
            if (problem.atoms[atom].kind != FIXED) at[atom] = place_of(atom);
        }
    }

    void run(double effort) {
        std::vector<int> order = problem.movable;
        const double leeway = problem.leeway();
        double owed = 0;
        for (int step = 0; step < STEPS; step++) {
            const double progress = double(step) / (STEPS - 1);
            temperature = glide(FIRST_TEMPERATURE, LAST_TEMPERATURE, progress);
            heat = leeway * glide(FIRST_HEAT, LAST_HEAT, progress);
            reweigh(glide(FIRST_BLUR, LAST_BLUR, progress), glide(FIRST_GIVE, LAST_GIVE, progress));
            crowding.review(at);
            if (step % (STEPS / 50) == 0) {
                timing.show("percent", OUTLINE_PERCENT + (100 - OUTLINE_PERCENT) * progress);
                // Atoms that are close take their turns together, while their sites are in the
                // cache.
                std::stable_sort(order.begin(), order.end(), [&](int a, int b) {
                    return problem.box(at[a]) < problem.box(at[b]);
                });
            }
            const double all_pulls = std::accumulate(pulls.begin(), pulls.end(), 1e-9);
            const double extra = PULLED_ATOMS * std::sqrt(order.size()) / all_pulls;
            for (int atom : order)
                for (owed += effort * (1 + extra * pulls[atom]); owed >= 1; owed--) try_move(atom);
        }
    }

    // Returns the best placement that it has seen.
    std::vector<Step> polish() {
        std::vector<Step> best;
        double least_need = INFINITY;
        heat = 0;
        for (int round = 0; round < POLISHES; round++) {
            reweigh(LAST_BLUR, LAST_GIVE);
            if (best.empty() || timing.need() < least_need) {
                least_need = timing.need(), best = layout.places;
                timing.show("polish", round);
            }
            const std::vector<int> pressed = pressed_atoms();
            const size_t moves = std::min<size_t>(MOVES_IN_A_POLISH, 20 * pressed.size());
            for (size_t move = 0; move < moves; move++)
                try_move(pressed[random.below(pressed.size())]);
        }
        return best;
    }

private:
    struct Neighbour {
        int atom;
        float routing, timing = 0, most_delay = 0;
    };
    struct Ends {
        int first, last;  // an atom's neighbours
    };

    const Problem &problem;
    Timing &timing;
    Random &random;
    Layout layout;
    Crowding crowding;
    std::vector<Point> at;  // by atom
    std::vector<Ends> ends;
    std::vector<Neighbour> neighbours;
    std::vector<int> neighbour_links;
    std::vector<float> pulls;  // by the first atom of a chain: the cost of a nanosecond on each link
    double temperature = 0, heat = 0;

    Point place_of(int atom) const { return problem.sites[layout.places[atom].site].at; }

    // Of an atom and of those that follow it up a carry chain.
    template <class Visit> void each_link(int first, Visit visit) const {
        for (int atom = first; atom != NONE; atom = problem.atoms[atom].next)
            for (int each = ends[atom].first; each < ends[atom].last; each++) visit(atom, each);
    }

    void reweigh(double blur, double give) {
        timing.reweigh(at, blur, give);
        for (size_t n = 0; n < neighbours.size(); n++) {
            const Timing::Weight &weight = timing.weights[neighbour_links[n]];
            neighbours[n].timing = weight.factor;
            neighbours[n].most_delay = weight.delay + weight.slack + OVERSTRETCH * blur;
        }
        pulls.assign(at.size(), 0);
        for (int first : problem.movable)
            each_link(first, [&](int atom, int each) {
                const Neighbour &n = neighbours[each];
                const float strain = timing.wires[problem.span(at[atom], at[n.atom])].strain;
                pulls[first] += n.timing * strain / give;
            });
    }

    // Near where the atom is, or near one of the atoms that it is wired to.
    int pick_site(int atom, bool ram) {
        const Ends &own = ends[atom];
        Point centre = at[atom];
        if (own.last > own.first && random.below(3) == 0)
            centre = at[neighbours[own.first + random.below(own.last - own.first)].atom];
        const int usual = ram ? RAM_REACH : REACH;
        const int reach = random.below(8) ? usual : 4 * usual;
        const int x = centre.x + random.below(2 * reach + 1) - reach;
        const int y = centre.y + random.below(2 * reach + 1) - reach;
        return layout.site_near(problem.nearest_box(x, y), ram, random.below(2));
    }

    // Moves the atoms one at a time, so that a link between two of them is counted rightly.
    double shift_cost() {
        double change = 0;
        for (const Step &step : layout.steps) {
            const Ends &own = ends[step.atom];
            const Point old = at[step.atom], now = problem.sites[step.site].at;
            float sum = crowding.move(step.atom, old, now);
            sum += timing.slow_costs[step.atom] * (now.is_slow - old.is_slow);
            for (int each = own.first; each < own.last; each++) {
                const Neighbour &n = neighbours[each];
                const Point other = at[n.atom];
                const Timing::Wire before = timing.wires[problem.span(old, other)];
                const Timing::Wire after = timing.wires[problem.span(now, other)];
                sum += n.routing * (after.delay - before.delay) +
                       n.timing * (after.strain - before.strain);
            }
            change += sum;
            at[step.atom] = now;
        }
        return change;
    }

    bool overstretches() const {
        for (const Step &step : layout.steps)
            for (int each = ends[step.atom].first; each < ends[step.atom].last; each++) {
                const Neighbour &n = neighbours[each];
                if (problem.delays[problem.span(at[step.atom], at[n.atom])] > n.most_delay)
                    return true;
            }
        return false;
    }

    std::vector<int> pressed_atoms() const {
        std::vector<int> pressed;
        for (int first : problem.movable) {
            double pressure = 0;
            each_link(first, [&](int, int each) {
                pressure += timing.weights[neighbour_links[each]].pressure;
            });
            if (pressure > LEAST_PRESSURE) pressed.push_back(first);
        }
        return pressed;
    }

    void try_move(int atom) {
        const int kind = problem.atoms[atom].kind, site = pick_site(atom, is_ram(kind));
        const bool whole = is_slice(kind) || (!is_ram(kind) && random.below(16) == 0);
        if (!(whole ? layout.plan_slice_swap(atom, site)
                    : layout.plan_lane_swap(atom, site, is_ram(kind) ? 0 : random.below(LANES))))
            return;
        const double change = shift_cost(), own = temperature + heat * pulls[atom];
        const bool is_worth_it =
            change <= 0 || (change < 20 * own && random.fraction() < std::exp(-change / own));
        if (is_worth_it && !overstretches() && layout.commit()) return;
        for (const Step &step : layout.steps) {
            const Point back = place_of(step.atom);
            crowding.move(step.atom, std::exchange(at[step.atom], back), back);
        }
    }
};

}  // namespace

int main(int argc, char **argv) {
    if (argc != 5) fail("usage: anneal PROBLEM PLACEMENT SEED EFFORT");
    std::ifstream in(argv[1]);
    const Problem problem(in);
    Random random(std::strtoull(argv[3], nullptr, 10));
    Timing timing(problem);
    int shown = NONE;
    const std::vector<Point> outline = Outline(problem, timing, random).spread([&](double done) {
        if (int(OUTLINE_PERCENT * done) > shown) timing.show("percent", ++shown);
    });
    Annealer annealer(problem, timing, random, outline);
    annealer.run(std::atof(argv[4]));
    std::ofstream placement(argv[2]);
    for (const Step &step : annealer.polish()) placement << step.site << ' ' << step.lane << '\n';
    return placement.flush() ? 0 : 1;
}
