// Timing-driven simulated annealing. problem.py describes the input; the output is one
// "site lane" line for each atom.
//
// The cost is the wire used, plus a soft maximum of all path delays. A link's part in that maximum
// grows exponentially with its own delay, so it stretches freely until its slack is gone. Timing
// analysis between batches of moves renews each link's factor.
//
// Each clock has a maximum of its own, over the paths that end at its registers. The clocks share
// the weight of timing by how much of its period each one needs.
//
// In the last steps, nearly all of that weight can rest on one path, whose atoms then throw others
// far across the chip. A run that ends late for that reason goes back to its best state.
//
// While every atom moves, some path or other is always straying. So at the end only the atoms on
// the longest paths move, and the best placement seen is the one that is kept.
#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <fstream>
#include <optional>
#include <vector>

namespace {

enum SiteKind { SLICE_L, SLICE_M, RAM_SITE, DSP_SITE };
enum AtomKind { LUT, FF, LUT_AND_FF, SLICE, MEMORY_SLICE, RAM_LOW, RAM_HIGH, RAM_WHOLE, FIXED };
constexpr int NONE = -1, LANES = 4, SLOTS = 2 * LANES;

constexpr int STEPS = 2000;
constexpr double FIRST_TEMPERATURE = 3.0, LAST_TEMPERATURE = 0.03;
// Nanoseconds by which a path may trail the longest and still count.
constexpr double FIRST_BLUR = 2.0, LAST_BLUR = 0.08;
// Nanoseconds of stretch that multiply a link's timing cost by e.
constexpr double FIRST_GIVE = 8, LAST_GIVE = 1;
constexpr double TIMING_SHARE = 0.3, MEMORY = 0.98;
// A clock's weight grows with this power of the part of its period that its longest path takes.
constexpr double URGENCY = 4;
// The part of a run after which a state is cool enough to go back to.
constexpr double SETTLED = 0.75;
// How much longer than at its best a run's longest path may end.
constexpr double RUNAWAY = 1.1;
constexpr int POLISHES = 300, MOVES_IN_A_POLISH = 8000;
// The part of the timing weight that a link must bear for its atoms to be polished.
constexpr double LEAST_PRESSURE = 1e-3;

struct Site {
    int x, y, kind, next;  // `next` continues the carry chain
    std::array<int, SLOTS> slots;
    bool holds(bool ram) const { return ram ? kind == RAM_SITE : kind < RAM_SITE; }
};
struct Neighbour {
    int atom;
    float routing, timing;
};
struct Atom {
    int kind, controls, next;  // flip-flops in a slice must agree on `controls`
    int site = NONE, lane = 0;
    bool follows = false;
    int first = 0, last = 0;  // its neighbours
};
struct Point {
    int16_t x, y;
};
struct Link {
    int a, b;
    float routing;
    float timing = 0, pressure = 0;
};
struct Node {
    float launch, setup;  // negative where no path starts or ends
    int clock;  // of the register that samples it
};
struct Clock {
    float period, longest = 0;
    double flow = 0;
};
struct Arc {
    int from, to, link;
    float delay;
};
// What a link of some length costs.
struct Wire {
    float delay, strain;  // the strain is exp(delay / give)
};
struct Step {
    int atom, site, lane;
};

bool is_ram(int kind) { return kind >= RAM_LOW && kind <= RAM_WHOLE; }
bool is_slice(int kind) { return kind == SLICE || kind == MEMORY_SLICE; }

class Annealer {
public:
    Annealer(std::istream &in, uint64_t seed) : state(seed * 0x9E3779B97F4A7C15ull + 1) {
        read(in);
    }

    void run(double effort) {
        scatter();
        double owed = 0;
        std::optional<Annealer> best;
        for (int step = 0; step < STEPS; step++) {
            const double progress = double(step) / (STEPS - 1);
            const auto glide = [&](double first, double last) {
                return first * std::pow(last / first, progress);
            };
            temperature = glide(FIRST_TEMPERATURE, LAST_TEMPERATURE);
            reweigh(glide(FIRST_BLUR, LAST_BLUR), glide(FIRST_GIVE, LAST_GIVE));
            if (step % (STEPS / 100) == 0) show("percent", 100 * step / STEPS);
            if (progress >= SETTLED && (!best || need() < best->need())) best = *this;
            // An atom's moves come together, while its neighbours are in the cache.
            for (int atom : movable)
                for (owed += effort; owed >= 1; owed--) try_move(atom);
        }
        const auto is_late = [](const Clock &clock) { return clock.longest > clock.period; };
        const bool ran_away = need() > std::pow(RUNAWAY, 4 * URGENCY) * best->need();
        if (ran_away && std::any_of(clocks.begin(), clocks.end(), is_late)) *this = *best;
    }

    // Returns the best placement that it has seen.
    std::vector<Step> polish() {
        std::vector<Step> best(atoms.size());
        double least_need = INFINITY;
        for (int round = 0; round < POLISHES; round++) {
            reweigh(LAST_BLUR, LAST_GIVE);
            if (need() < least_need) {
                least_need = need();
                show("polish", round);
                for (size_t n = 0; n < atoms.size(); n++) best[n] = {int(n), atoms[n].site, atoms[n].lane};
            }
            const std::vector<int> pressed = pressed_atoms();
            const size_t moves = std::min<size_t>(MOVES_IN_A_POLISH, 20 * pressed.size());
            for (size_t move = 0; move < moves; move++) try_move(pressed[below(pressed.size())]);
        }
        return best;
    }

private:
    int width, height;
    std::vector<Wire> wires;  // by distance in x and y
    double strained_for = 0;  // the give
    std::vector<Neighbour> neighbours;
    std::vector<int> neighbour_links;
    std::vector<Site> sites;
    std::vector<Atom> atoms;
    std::vector<Point> at;
    std::vector<Link> links;
    std::vector<Clock> clocks;
    std::vector<Node> nodes;
    std::vector<Arc> arcs;  // each after all the arcs into its `from`
    std::vector<int> movable;
    // [is_ram][tile]: the two closest sites, or the closest twice
    std::array<std::vector<std::array<int, 2>>, 2> nearest;
    std::vector<Step> steps, undo;
    double temperature = 0, routing_total = 0, total_pressure = 0;
    uint64_t state;

    uint32_t random() {
        state = state * 6364136223846793005ull + 1442695040888963407ull;
        return state >> 32;
    }
    int below(int limit) { return uint64_t(random()) * limit >> 32; }
    double fraction() { return (random() + 0.5) / 4294967296.0; }
    int span(Point a, Point b) const { return std::abs(a.x - b.x) * height + std::abs(a.y - b.y); }
    int span(const Link &link) const { return span(at[link.a], at[link.b]); }

    // Lower is better, and the tightest clock counts by far the most.
    double need() const {
        double sum = 0;
        for (const Clock &clock : clocks) sum += std::pow(clock.longest / clock.period, 4 * URGENCY);
        return sum;
    }

    void show(const char *stage, int number) const {
        for (const Clock &clock : clocks)
            std::fprintf(stderr, "%s %d: longest path about %.2f ns of %.2f\n", stage, number,
                         clock.longest, clock.period);
    }

    void read(std::istream &in) {
        const auto count = [&] {
            size_t value;
            in >> value;
            return value;
        };
        in >> width >> height;
        wires.resize(width * height);
        for (Wire &wire : wires) in >> wire.delay;
        sites.resize(count());
        for (Site &site : sites) {
            in >> site.x >> site.y >> site.kind >> site.next;
            site.slots.fill(NONE);
        }
        atoms.resize(count());
        at.resize(atoms.size());
        for (size_t n = 0; n < atoms.size(); n++) {
            in >> atoms[n].kind >> atoms[n].controls >> atoms[n].next >> at[n].x >> at[n].y;
            if (atoms[n].next != NONE) atoms[atoms[n].next].follows = true;
        }
        links.resize(count());
        std::vector<std::vector<std::pair<Neighbour, int>>> around(atoms.size());
        for (size_t n = 0; n < links.size(); n++) {
            Link &link = links[n];
            in >> link.a >> link.b >> link.routing;
            around[link.a].push_back({{link.b, link.routing, 0}, int(n)});
            around[link.b].push_back({{link.a, link.routing, 0}, int(n)});
            routing_total += link.routing;
        }
        for (size_t n = 0; n < atoms.size(); n++) {
            atoms[n].first = neighbours.size();
            for (auto [neighbour, link] : around[n]) {
                neighbours.push_back(neighbour);
                neighbour_links.push_back(link);
            }
            atoms[n].last = neighbours.size();
        }
        clocks.resize(count());
        for (Clock &clock : clocks) in >> clock.period;
        nodes.resize(count());
        for (Node &node : nodes) in >> node.launch >> node.setup >> node.clock;
        arcs.resize(count());
        for (Arc &arc : arcs) in >> arc.from >> arc.to >> arc.link >> arc.delay;
        if (!in) fail("the problem is cut short");

        for (size_t n = 0; n < atoms.size(); n++)
            if (atoms[n].kind != FIXED && !atoms[n].follows) movable.push_back(n);
        for (int ram = 0; ram < 2; ram++) find_nearest(ram);
    }

    [[noreturn]] static void fail(const char *why) {
        std::fprintf(stderr, "error: %s\n", why);
        std::exit(1);
    }

    // Floods outwards from the sites, so that any tile can stand for the sites closest to it.
    void find_nearest(bool ram) {
        auto &table = nearest[ram];
        table.assign(width * height, {NONE, NONE});
        std::vector<Point> queue;
        for (size_t n = 0; n < sites.size(); n++) {
            if (!sites[n].holds(ram)) continue;
            auto &own = table[sites[n].x * height + sites[n].y];
            own = {own[0] == NONE ? int(n) : own[0], int(n)};
            queue.push_back({int16_t(sites[n].x), int16_t(sites[n].y)});
        }
        for (size_t n = 0; n < queue.size(); n++) {
            const Point from = queue[n];
            for (auto [dx, dy] : {std::pair{1, 0}, {-1, 0}, {0, 1}, {0, -1}}) {
                const int x = from.x + dx, y = from.y + dy;
                if (x < 0 || y < 0 || x >= width || y >= height) continue;
                if (table[x * height + y][0] != NONE) continue;
                table[x * height + y] = table[from.x * height + from.y];
                queue.push_back({int16_t(x), int16_t(y)});
            }
        }
    }

    // Where atoms may go.

    static std::pair<int, int> slots_of(int kind, int lane) {
        if (is_slice(kind)) return {0, SLOTS};
        const bool low = kind != FF && kind != RAM_HIGH, high = kind != LUT && kind != RAM_LOW;
        return {2 * lane + !low, 2 * lane + 1 + high};
    }

    void fill(int atom, int with) {
        const Atom &a = atoms[atom];
        const auto [first, last] = slots_of(a.kind, a.lane);
        std::fill(&sites[a.site].slots[first], &sites[a.site].slots[0] + last, with);
    }

    void put(const Step &step) {
        atoms[step.atom].site = step.site;
        atoms[step.atom].lane = step.lane;
        at[step.atom] = {int16_t(sites[step.site].x), int16_t(sites[step.site].y)};
        fill(step.atom, step.atom);
    }

    bool suits(int atom, int site) const {
        const Atom &a = atoms[atom];
        if (a.kind == MEMORY_SLICE) return sites[site].kind == SLICE_M;
        if (a.controls == NONE) return true;
        for (int slot = 1; slot < SLOTS; slot += 2) {
            const int other = sites[site].slots[slot];
            if (other != NONE && atoms[other].controls != a.controls) return false;
        }
        return true;
    }

    void scatter() {
        std::vector<int> order = movable;
        const auto size = [&](int atom) {
            return is_slice(atoms[atom].kind) || atoms[atom].kind == RAM_WHOLE;
        };
        std::stable_sort(order.begin(), order.end(), [&](int a, int b) { return size(a) > size(b); });
        if (put_at_random(order, false)) return;
        // On a crowded part, flip-flops scattered one by one leave no slice for some `controls`.
        for (Site &site : sites) site.slots.fill(NONE);
        const auto rank = [&](int atom) { return std::pair{size(atom), atoms[atom].controls}; };
        std::stable_sort(order.begin(), order.end(), [&](int a, int b) { return rank(a) > rank(b); });
        if (!put_at_random(order, true)) fail("the design does not fit the part");
    }

    bool put_at_random(const std::vector<int> &order, bool filling_slices) {
        int site = 0;
        for (int atom : order) {
            for (long tries = 0;; tries++) {
                if (!filling_slices || tries >= 8 * LANES) site = below(sites.size());
                if (put_on_free(atom, site)) break;
                if (tries > 200 * long(sites.size())) return false;
            }
        }
        return true;
    }

    bool put_on_free(int atom, int site) {
        const bool ram = is_ram(atoms[atom].kind);
        if (!sites[site].holds(ram)) return false;
        const int lane = ram ? 0 : below(LANES);
        steps.clear();
        for (; atom != NONE; atom = atoms[atom].next, site = sites[site].next) {
            if (site == NONE || !suits(atom, site)) return false;
            const auto [first, last] = slots_of(atoms[atom].kind, lane);
            for (int slot = first; slot < last; slot++)
                if (sites[site].slots[slot] != NONE) return false;
            steps.push_back({atom, site, lane});
        }
        for (const Step &step : steps) put(step);
        return true;
    }

    // Moves.

    // Near where the atom is, or near one of the atoms that it is wired to.
    int pick_site(int atom) {
        const Atom &a = atoms[atom];
        const bool ram = is_ram(a.kind);
        Point centre = at[atom];
        if (a.last > a.first && below(3) == 0)
            centre = at[neighbours[a.first + below(a.last - a.first)].atom];
        const int usual = ram ? 20 : 2 + std::min(30, int(10 * temperature));
        const int reach = below(8) ? usual : 4 * usual;
        const int x = std::clamp(centre.x + below(2 * reach + 1) - reach, 0, width - 1);
        const int y = std::clamp(centre.y + below(2 * reach + 1) - reach, 0, height - 1);
        return nearest[ram][x * height + y][below(2)];
    }

    void send(int site, int first, int last, int to_site, int to_lane) {
        for (int slot = first; slot < last; slot++) {
            const int atom = sites[site].slots[slot];
            if (atom == NONE || (slot > first && atom == sites[site].slots[slot - 1])) continue;
            steps.push_back({atom, to_site, to_lane == NONE ? atoms[atom].lane : to_lane});
        }
    }

    bool plan_lane_swap(int atom, int site) {
        const Atom &a = atoms[atom];
        const int lane = is_ram(a.kind) ? 0 : below(LANES);
        if (site == a.site) return false;
        auto [first, last] = slots_of(a.kind, 0);
        const auto &lanes = sites[site].slots;
        if (lanes[2 * lane] != NONE && lanes[2 * lane] == lanes[2 * lane + 1]) {
            if (is_slice(atoms[lanes[2 * lane]].kind)) return false;
            first = 0, last = 2;
        }
        send(a.site, 2 * a.lane + first, 2 * a.lane + last, site, lane);
        send(site, 2 * lane + first, 2 * lane + last, a.site, a.lane);
        return true;
    }

    // Moves whole slices. What was in the way goes, in order, to the slices left empty.
    bool plan_slice_swap(int atom, int site) {
        static std::vector<int> from, to;
        from.clear(), to.clear();
        for (int link = atom; link != NONE; link = atoms[link].next, site = sites[site].next) {
            if (site == NONE) return false;
            from.push_back(atoms[link].site);
            to.push_back(site);
        }
        const auto has = [](const std::vector<int> &list, int item) {
            return std::find(list.begin(), list.end(), item) != list.end();
        };
        size_t vacated = 0;
        for (size_t n = 0; n < from.size(); n++) {
            send(from[n], 0, SLOTS, to[n], NONE);
            if (has(from, to[n])) continue;
            const int other = sites[to[n]].slots[0];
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

    // Moves the atoms one at a time, so that a link between two of them is counted rightly.
    double shift_cost() {
        double change = 0;
        undo.clear();
        for (const Step &step : steps) {
            const Atom &a = atoms[step.atom];
            const Point old = at[step.atom];
            const Point now = {int16_t(sites[step.site].x), int16_t(sites[step.site].y)};
            float sum = 0;
            for (int each = a.first; each < a.last; each++) {
                const Neighbour &n = neighbours[each];
                const Point other = at[n.atom];
                const Wire before = wires[span(old, other)], after = wires[span(now, other)];
                sum += n.routing * (after.delay - before.delay) +
                       n.timing * (after.strain - before.strain);
            }
            change += sum;
            at[step.atom] = now;
            undo.push_back({step.atom, a.site, a.lane});
        }
        return change;
    }

    void apply(const std::vector<Step> &moves) {
        for (const Step &step : moves) fill(step.atom, NONE);
        for (const Step &step : moves) put(step);
    }

    // A carry chain goes by its first atom.
    std::vector<int> pressed_atoms() const {
        std::vector<int> pressed;
        for (int first : movable) {
            double pressure = 0;
            for (int atom = first; atom != NONE; atom = atoms[atom].next)
                for (int each = atoms[atom].first; each < atoms[atom].last; each++)
                    pressure += links[neighbour_links[each]].pressure;
            if (pressure > LEAST_PRESSURE * total_pressure) pressed.push_back(first);
        }
        return pressed;
    }

    void try_move(int atom) {
        const int kind = atoms[atom].kind, site = pick_site(atom);
        const bool whole = is_slice(kind) || (!is_ram(kind) && below(16) == 0);
        steps.clear();
        if (!(whole ? plan_slice_swap(atom, site) : plan_lane_swap(atom, site))) return;

        const double change = shift_cost();
        if (change > 0 && (change > 20 * temperature || fraction() > std::exp(-change / temperature))) {
            for (const Step &step : undo)
                at[step.atom] = {int16_t(sites[step.site].x), int16_t(sites[step.site].y)};
            return;
        }
        apply(steps);
        for (const Step &step : steps)
            if (!suits(step.atom, step.site)) return apply(undo);
    }

    // Timing.

    // Shares the timing weight among the ends of paths, in `flow`, and returns the total.
    double weigh_ends(const std::vector<float> &arrival, double blur, std::vector<double> &flow) {
        const auto each_end = [&](auto visit) {
            for (size_t n = 0; n < nodes.size(); n++)
                if (nodes[n].setup >= 0)
                    visit(clocks[nodes[n].clock], arrival[n] + nodes[n].setup, flow[n]);
        };
        for (Clock &clock : clocks) clock.longest = 0, clock.flow = 0;
        each_end([](Clock &clock, float path, double &) {
            clock.longest = std::max(clock.longest, path);
        });
        each_end([&](Clock &clock, float path, double &own) {
            clock.flow += own = std::exp((path - clock.longest) / blur);
        });
        if (clocks.size() == 1) return clocks[0].flow;

        double total = 0;
        each_end([&](Clock &clock, float, double &own) {
            if (own > 0) total += own *= std::pow(clock.longest / clock.period, URGENCY) / clock.flow;
        });
        return total;
    }

    // Shares the timing weight among the links.
    void reweigh(double blur, double give) {
        std::vector<float> arrival(nodes.size()), shares(nodes.size()), of_arc(arcs.size());
        std::vector<double> flow(nodes.size());
        for (size_t n = 0; n < nodes.size(); n++)
            arrival[n] = nodes[n].launch < 0 ? -1e3f : nodes[n].launch;
        for (size_t n = 0; n < arcs.size(); n++) {
            const Arc &arc = arcs[n];
            const float wire = arc.link == NONE ? 0 : wires[span(links[arc.link])].delay;
            of_arc[n] = arrival[arc.from] + arc.delay + wire;
            arrival[arc.to] = std::max(arrival[arc.to], of_arc[n]);
        }

        total_pressure = weigh_ends(arrival, blur, flow);

        for (size_t n = 0; n < arcs.size(); n++) {
            const float lead = (arrival[arcs[n].to] - of_arc[n]) / float(blur);
            shares[arcs[n].to] += of_arc[n] = lead == 0 ? 1 : lead > 20 ? 0 : std::exp(-lead);
        }
        for (Link &link : links) link.pressure = 0;
        for (size_t n = arcs.size(); n--;) {
            const Arc &arc = arcs[n];
            if (of_arc[n] == 0) continue;
            const double part = flow[arc.to] * of_arc[n] / shares[arc.to];
            flow[arc.from] += part;
            if (arc.link != NONE) links[arc.link].pressure += part;
        }

        if (give != strained_for)
            for (Wire &wire : wires) wire.strain = std::exp(wire.delay / float(give));
        strained_for = give;
        // The factors remember a little, or all links on a path would spend its slack at once.
        const double scale = TIMING_SHARE * routing_total * give / total_pressure;
        for (Link &link : links) {
            const double factor = scale * link.pressure / wires[span(link)].strain;
            // The least keeps it from fading into denormal numbers, which are slow.
            link.timing = std::max(1e-20, MEMORY * link.timing + (1 - MEMORY) * factor);
        }
        for (size_t n = 0; n < neighbours.size(); n++)
            neighbours[n].timing = links[neighbour_links[n]].timing;
    }
};

}  // namespace

int main(int argc, char **argv) {
    if (argc != 5) {
        std::fprintf(stderr, "error: usage: anneal PROBLEM PLACEMENT SEED EFFORT\n");
        return 1;
    }
    std::ifstream problem(argv[1]);
    Annealer annealer(problem, std::strtoull(argv[3], nullptr, 10));
    annealer.run(std::atof(argv[4]));
    std::ofstream placement(argv[2]);
    for (const Step &step : annealer.polish()) placement << step.site << ' ' << step.lane << '\n';
    return placement.good() ? 0 : 1;
}
