// Timing-driven routing by negotiation, after McMurchie and Ebeling's PathFinder. problem.py
// describes the input. The output is each net's switches, and the pin that each sink took.
//
// Nets may share a node at first, for a toll that rises in each round, until none does and every
// hold time is met. That is a bout, and a little polish then mends the paths that lost by it. The
// next bout starts from a low toll again, so that the connections on the longest paths can take the
// wires that they want. The best route of all is the one that is kept.
#include "polish.h"

namespace {

// Tolls and prices are in picoseconds of wire.
constexpr float FIRST_TOLL = 200, MOST_TOLL = 20'000;
// The first bout only has to find a route. After it, the slower a toll rises, the surer it is that
// the connection that gives way has time to spare.
constexpr float FIRST_TOLL_GROWTH = 1.4, TOLL_GROWTH = 1.1;
// The part of the toll that stays on a shared node's price.
constexpr float HISTORY = 0.5;
constexpr int MOST_ROUNDS = 150, MOST_ROUNDS_FOR_HOLD = 20, BOUTS = 8;
// A fight that outlasts these needs a way that a hasty search does not find.
constexpr int HASTY_ROUNDS = 50;
// What is left of a connection's urgency after a round in which it had time to spare.
constexpr float MEMORY = 0.995;
// A connection is routed again when its urgency has grown this much.
constexpr float REGRET = 1.5;
constexpr int CRITICAL_PS = 120;
constexpr int CROWD = 500, LEASH_STEP_PS = 300, MOST_LEASH_PS = 1500;
constexpr int PASSES = 6, LAST_PASSES = 12;
constexpr float BLUR_PS = 60, LAST_BLUR_PS = 25;
// Of a goal's time.
constexpr double ENOUGH = 0.93;
// Of the work, for the first bout.
constexpr int FIRST_PERCENT = 40;

void show_progress(double percent) {
    std::printf("percent %.0f\n", percent);
    std::fflush(stdout);
}

class Router {
public:
    // With `suffices`, any route that meets every goal will do.
    Router(Routes &routes, bool suffices) : routes(routes), suffices(suffices) {}

    void run() {
        routes.retime(0);
        if (!negotiate(0)) fail("the placement is too crowded to route: try another --seed");
        for (int bout = 1; polish(PASSES, BLUR_PS) && bout < BOUTS && negotiate(bout); bout++)
            show_progress(FIRST_PERCENT + (100 - FIRST_PERCENT) * bout / BOUTS);
        routes.go_back_to(best_nets, best_connections);
        polish(LAST_PASSES, LAST_BLUR_PS);
        routes.go_back_to(best_nets, best_connections);
        show("in the end");
    }

private:
    Routes &routes;
    const bool suffices;
    std::vector<Net> best_nets;
    std::vector<Connection> best_connections;
    // The connections that do not hold, and then the need for time.
    std::pair<int, double> least_faults = {INT32_MAX, 0};
    int passes_made = 0;

    // Returns whether it ends with no node shared. If hold alone is unmet, the sign-off says where.
    bool negotiate(int bout) {
        Search &search = routes.search;
        search.toll = FIRST_TOLL;
        int shared = 0, last_shared = INT32_MAX, most_shared = 1, rounds_for_hold = 0;
        for (int round = 0; round < MOST_ROUNDS; round++) {
            search.thorough = round >= HASTY_ROUNDS;
            for (Net &net : routes.nets) reroute(net, round);
            const int unheld = routes.retime(MEMORY);
            shared = raise_prices();
            std::printf("bout %d, round %d: %d shared, %d unheld\n", bout, round, shared, unheld);
            if (!shared && (!unheld || ++rounds_for_hold == MOST_ROUNDS_FOR_HOLD)) break;
            const float growth = bout ? TOLL_GROWTH : FIRST_TOLL_GROWTH;
            search.toll = std::min(MOST_TOLL, growth * search.toll);
            if (bout) continue;
            // A crowd that hardly thins takes longer detours.
            if (shared > CROWD && 2 * shared > std::exchange(last_shared, shared))
                search.leash_ps = std::min(MOST_LEASH_PS, search.leash_ps + LEASH_STEP_PS);
            // What is left shrinks by about the same factor in each round.
            most_shared = std::max(most_shared, shared);
            show_progress(FIRST_PERCENT * (1 - std::log1p(shared) / std::log1p(most_shared)));
        }
        search.forget_prices(), search.thorough = false;
        return !shared;
    }

    void reroute(Net &net, int round) {
        const auto is_critical = [&](const Times &slack) {
            return round == 0 && slack[LATE] < CRITICAL_PS;
        };
        const Times *const slacks = routes.slacks.data();
        const bool whole =
            net.has_few_sinks() && std::any_of(slacks + net.first, slacks + net.last, is_critical);
        routes.reroute(net, [&](size_t n) {
            const Connection &to = routes.connections[n];
            return whole || is_critical(slacks[n]) || to.urgency > REGRET * (to.routed_at + 1);
        });
    }

    // Returns the number of nodes that are shared, once for each user.
    int raise_prices() {
        int shared = 0;
        for (const Net &net : routes.nets)
            for (const Branch &branch : net.tree)
                if (routes.search.users(branch.node) > 1) {
                    shared++;
                    routes.search.raise_price(branch.node, HISTORY * routes.search.toll);
                }
        return shared;
    }

    // Returns whether a better route is still wanted.
    bool polish(int passes, float blur_ps) {
        const auto is_met = [](const Timing::Goal &goal) { return goal.need() < ENOUGH; };
        const std::vector<Timing::Goal> &goals = routes.timing.goals;
        Polisher polisher(routes);
        for (int pass = 0;; pass++) {
            const std::pair<int, double> faults = {routes.retime(1), routes.timing.need()};
            const bool will_do =
                suffices && !faults.first && std::all_of(goals.begin(), goals.end(), is_met);
            if (will_do || faults < least_faults)
                least_faults = faults, best_nets = routes.nets, best_connections = routes.connections;
            if (will_do || pass == passes) return show("polished"), !will_do;
            polisher.pass(passes_made++, blur_ps);
        }
    }

    void show(const char *stage) const {
        for (const Timing::Goal &goal : routes.timing.goals)
            std::printf("%s: %s take %.0f ps of %.0f\n", stage, goal.name.c_str(), goal.longest,
                        goal.allowed);
    }
};

}  // namespace

int main(int argc, char **argv) {
    if (argc != 7) fail("usage: route CHIPDB SPEEDS PROBLEM SWITCHES CHOICES meet|best");
    std::ifstream speeds(argv[2]), problem(argv[3]);
    Routes routes(argv[1], speeds, problem);
    Router(routes, std::string(argv[6]) == "meet").run();
    std::ofstream switches(argv[4]), choices(argv[5]);
    routes.write(switches, choices);
    return switches.flush() && choices.flush() ? 0 : 1;
}
