// The pressure of one resource, which rises where more of it is wanted than the chip has.
//
// Spreading cells by such a field is from Lu and others' ePlace. Here the pressure is never
// negative, so empty room does not pull, and needs no filler cells.
#pragma once

#include "problem.h"

// In bins.
struct Vector {
    float x = 0, y = 0;
};

class Fluid {
public:
    // Of a bin, which a wire takes about as long to cross either way.
    static constexpr float COLUMNS = 2, ROWS = 3;
    float stiffness = 0;

    explicit Fluid(const Problem &problem)
        : width(problem.width / COLUMNS + 4),
          height(problem.height / ROWS + 4),
          room(width * height),
          wanted(room),
          pressure(room) {}

    void offer(Vector at, float amount) { pour(room, at, amount); }
    void want(Vector at, float amount) { pour(wanted, at, amount); }
    void forget_wants() { std::fill(wanted.begin(), wanted.end(), 0); }

    // Leaves a part of the room unused, if the design can do without it.
    void fill_to(float part) {
        float all_room = 0, all_wanted = 0;
        for (size_t n = 0; n < room.size(); n++) all_room += room[n], all_wanted += wanted[n];
        if (all_room > 0) part = std::max(part, LEAST_ROOM * all_wanted / all_room);
        for (float &each : room) each *= part;
    }

    // The part of what is wanted that finds no room.
    float overflow() const {
        float over = 0, all = 1e-9f;
        for (size_t n = 0; n < room.size(); n++)
            over += std::max(0.f, wanted[n] - room[n]), all += wanted[n];
        return over / all;
    }

    // Solves Poisson's equation a little further, by over-relaxation.
    void relax() {
        for (int half = 0; half < 2 * SWEEPS; half++) {
            for (int x = 1; x + 1 < width; x++)
                for (int n = x * height + 1 + (x + half) % 2; n + 1 < (x + 1) * height; n += 2) {
                    const float around = pressure[n - 1] + pressure[n + 1] + pressure[n - height] +
                                         pressure[n + height];
                    const float balanced = (around + wanted[n] - room[n]) / 4;
                    pressure[n] = std::max(0.f, pressure[n] + OVERSHOOT * (balanced - pressure[n]));
                }
            mirror_edges();
        }
    }

    // The force on a unit of the resource, and how fast that changes with a step.
    std::pair<Vector, float> push(Vector at) const {
        Vector force;
        float density = 0;
        each_corner(at, [&](int n, float part) {
            force.x += part * (pressure[n - height] - pressure[n + height]);
            force.y += part * (pressure[n - 1] - pressure[n + 1]);
            density += part * std::max(wanted[n], room[n]);
        });
        return {{stiffness * force.x / 2, stiffness * force.y / 2}, stiffness * density};
    }

private:
    static constexpr int SWEEPS = 8;
    static constexpr float OVERSHOOT = 1.8;
    // The room that a full chip is said to have, over what is wanted.
    static constexpr float LEAST_ROOM = 1.03;

    int width, height;  // with a border of one bin
    std::vector<float> room, wanted, pressure;

    template <class Visit> void each_corner(Vector at, Visit visit) const {
        const int x = at.x, y = at.y, n = (x + 1) * height + y + 1;
        const float right = at.x - x, up = at.y - y;
        visit(n, (1 - right) * (1 - up)), visit(n + 1, (1 - right) * up);
        visit(n + height, right * (1 - up)), visit(n + height + 1, right * up);
    }

    void pour(std::vector<float> &bins, Vector at, float amount) {
        each_corner(at, [&](int n, float part) { bins[n] += part * amount; });
    }

    void mirror_edges() {
        for (int n = 0; n < width * height; n += height)
            pressure[n] = pressure[n + 1], pressure[n + height - 1] = pressure[n + height - 2];
        std::copy_n(pressure.begin() + height, height, pressure.begin());
        std::copy_n(pressure.end() - 2 * height, height, pressure.end() - height);
    }
};
