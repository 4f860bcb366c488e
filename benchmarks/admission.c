/* The discounted per-step recursion, written for the default admission link and nothing else.
 * Usage: admission STEPS. Prints the seconds taken and the three thresholds. */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

static uint64_t position;

static inline double uniform(void) {
    uint64_t bits = position += 0x9E3779B97F4A7C15u;
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9u;
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBu;
    return (int64_t)((bits ^ (bits >> 31)) >> 11) * 0x1p-53;
}

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

int main(int argc, char **argv) {
    if (argc != 2) return 2;
    const long steps = atol(argv[1]);
    const double pay[3] = {1, 2, 4}, slope = 1.5, discount = 0.99, eta = 0.1;
    double theta[3] = {8, 8, 8}, trace[3] = {0, 0, 0}, average = 0;
    int calls[3] = {0, 0, 0}, occupied = 0;

    const double started = now();
    for (long step = 0; step < steps; step++) {
        const double decay = occupied ? discount : 0;
        for (int kind = 0; kind < 3; kind++) trace[kind] *= decay;

        double reward = 0, point = 10.8 * uniform();
        if (point < 4.8) {
            const int kind = (point >= 1.8) + (point >= 3.4);
            if (occupied < 10) {
                const double chance = 1 / (1 + exp(slope * (occupied - theta[kind])));
                const int accept = uniform() < chance;
                trace[kind] += slope * (accept - chance);
                calls[kind] += accept, occupied += accept, reward = accept * pay[kind];
            }
        } else {
            const double first = 4.8 + 0.6 * calls[0], second = first + 0.5 * calls[1];
            const int leaves = point < second + 0.4 * calls[2];
            calls[(point >= first) + (point >= second)] -= leaves, occupied -= leaves;
        }

        const double move = 0.01 * 1e5 / (1e5 + step) * (reward - average);
        for (int kind = 0; kind < 3; kind++) theta[kind] += move * trace[kind];
        average += eta * move;
    }
    printf("%f %f %f %f\n", now() - started, theta[0], theta[1], theta[2]);
    return 0;
}
