// Roughly where each atom belongs, found with no regard for sites.
//
// Links pull, and the atoms that want the same resource push each other apart. They start in a
// heap, and the push is turned up until they barely overlap.
#pragma once

#include "fluid.h"
#include "timing.h"

class Outline {
public:
    Outline(const Problem &problem, Timing &timing, Random &random)
        : problem(problem),
          timing(timing),
          fluids(RESOURCES, Fluid(problem)),
          corner(in_bins({int16_t(problem.width - 1), int16_t(problem.height - 1)})),
          bodies(problem.atoms.size()),
          pulls(problem.links.size()) {
        for (const Site &site : problem.sites) {
            // A site offers what the largest atom that it can hold needs.
            const int largest[] = {SLICE, MEMORY_SLICE, RAM_WHOLE, FIXED};
            each_need(largest[site.kind], in_bins(site.at),
                      [](Fluid &fluid, Vector at, float amount) { fluid.offer(at, amount); });
        }
        for (size_t n = 0; n < bodies.size(); n++) bodies[n].at = in_bins(problem.pinned[n]);
        for (int first : problem.movable) {
            const auto near_middle = [&](float side) {
                return float(side * (0.45 + 0.1 * random.fraction()));
            };
            const float x = near_middle(corner.x), y = near_middle(corner.y);
            move(first, {x, y});
        }
        pour();
        for (int n = 0; n < RESOURCES; n++) {
            fluids[n].fill_to(n == RAMS ? 1 : FILL);
            fluids[n].stiffness = n == RAMS ? FIRST_RAM_STIFFNESS : FIRST_STIFFNESS;
        }
    }

    // `advance` is told the part that is done.
    template <class Advance> std::vector<Point> spread(Advance advance) {
        for (int round = 0; round < ROUNDS; round++) {
            const double progress = double(round) / (ROUNDS - 1);
            if (round % ROUNDS_TO_A_WEIGHING == 0)
                weigh_links(glide(FIRST_BLUR, LAST_BLUR, progress));
            pour();
            for (Fluid &fluid : fluids) {
                const bool crowded = fluid.overflow() > 1 - (1 - LAST_OVERFLOW) * progress;
                if (crowded) fluid.stiffness *= GROWTH;
                fluid.relax();
            }
            pull(glide(FIRST_SOFT, LAST_SOFT, progress));
            step();
            advance(progress);
        }
        return boxes();
    }

private:
    enum Resource { LUTS, FLIP_FLOPS, LUT_RAMS, RAMS, RESOURCES };
    static constexpr int ROUNDS = 1500, ROUNDS_TO_A_WEIGHING = 4;
    // The part of the slices' lanes to use, which leaves the router some wire.
    static constexpr float FILL = 0.7;
    static constexpr float FIRST_STIFFNESS = 1e-6, FIRST_RAM_STIFFNESS = 1e-3, GROWTH = 1.02;
    static constexpr float LAST_OVERFLOW = 0.1;
    static constexpr float FIRST_BLUR = 2, LAST_BLUR = 0.5, GIVE = 4;
    static constexpr float FIRST_SOFT = 4, LAST_SOFT = 0.5;
    // The pressure lags behind the atoms, so they would swing if they answered it in full.
    static constexpr float PACE = 0.7, MOMENTUM = 0.9, DAMPING = 4;
    static constexpr int RAM_ROWS = 5;
    static constexpr float NS_ACROSS_A_BIN = 0.09;

    struct Body {
        Vector at, speed, force;
        float stiffness = 0;
    };

    const Problem &problem;
    Timing &timing;
    std::vector<Fluid> fluids;
    Vector corner;
    std::vector<Body> bodies;  // by atom
    std::vector<float> pulls;  // by link

    static Vector in_bins(Point at) { return {at.x / Fluid::COLUMNS, at.y / Fluid::ROWS}; }
    Vector on_chip(Vector at) const {
        return {std::clamp(at.x, 0.f, corner.x), std::clamp(at.y, 0.f, corner.y)};
    }

    std::vector<Point> boxes() const {
        std::vector<Point> found;
        for (const Body &body : bodies)
            found.push_back(
                problem.nearest_box(body.at.x * Fluid::COLUMNS, body.at.y * Fluid::ROWS));
        return found;
    }

    template <class Visit> void each_need(int kind, Vector at, Visit visit) {
        if (is_ram(kind)) {
            for (int row = -RAM_ROWS / 2; row <= RAM_ROWS / 2; row++)
                visit(fluids[RAMS], on_chip({at.x, at.y + row / Fluid::ROWS}),
                      (kind == RAM_WHOLE ? 1 : 0.5f) / RAM_ROWS);
        } else if (kind != FIXED) {
            const float lanes = is_slice(kind) ? LANES : 1;
            if (kind != FF) visit(fluids[LUTS], at, lanes);
            if (kind != LUT) visit(fluids[FLIP_FLOPS], at, lanes);
            if (kind == MEMORY_SLICE) visit(fluids[LUT_RAMS], at, lanes);
        }
    }

    void move(int first, Vector to) {
        for (int atom = first; atom != NONE; atom = problem.atoms[atom].next) {
            bodies[atom].at = on_chip(to);
            to.y -= 1 / Fluid::ROWS;
        }
    }

    void pour() {
        for (Fluid &fluid : fluids) fluid.forget_wants();
        for (size_t n = 0; n < bodies.size(); n++)
            each_need(problem.atoms[n].kind, bodies[n].at,
                      [](Fluid &fluid, Vector at, float amount) { fluid.want(at, amount); });
    }

    void weigh_links(double blur) {
        timing.reweigh(boxes(), blur, GIVE);
        for (size_t n = 0; n < pulls.size(); n++) {
            const Timing::Weight &weight = timing.weights[n];
            const float hurry = weight.factor * std::exp(weight.delay / GIVE) / GIVE;
            pulls[n] = NS_ACROSS_A_BIN * (problem.links[n].routing + hurry);
        }
    }

    // A link pulls evenly, but for a length under `soft`, where it is a spring.
    void pull(float soft) {
        for (Body &body : bodies) body.force = {}, body.stiffness = 0;
        for (size_t n = 0; n < pulls.size(); n++) {
            Body &a = bodies[problem.links[n].a], &b = bodies[problem.links[n].b];
            const float dx = b.at.x - a.at.x, dy = b.at.y - a.at.y;
            const float across = pulls[n] / (std::abs(dx) + soft);
            const float along = pulls[n] / (std::abs(dy) + soft);
            const float stiffness = std::max(across, along);
            a.force.x += across * dx, a.force.y += along * dy, a.stiffness += stiffness;
            b.force.x -= across * dx, b.force.y -= along * dy, b.stiffness += stiffness;
        }
    }

    void step() {
        for (int first : problem.movable) {
            Vector force;
            float stiffness = 1e-6f;
            const auto add_push = [&](Fluid &fluid, Vector at, float amount) {
                const auto [push, change] = fluid.push(at);
                force.x += amount * push.x, force.y += amount * push.y;
                stiffness += DAMPING * amount * change;
            };
            for (int atom = first; atom != NONE; atom = problem.atoms[atom].next) {
                const Body &body = bodies[atom];
                force.x += body.force.x, force.y += body.force.y, stiffness += body.stiffness;
                each_need(problem.atoms[atom].kind, body.at, add_push);
            }
            Body &body = bodies[first];
            body.speed.x =
                std::clamp(MOMENTUM * body.speed.x + PACE * force.x / stiffness, -1.f, 1.f);
            body.speed.y =
                std::clamp(MOMENTUM * body.speed.y + PACE * force.y / stiffness, -1.f, 1.f);
            move(first, {body.at.x + body.speed.x, body.at.y + body.speed.y});
        }
    }
};
