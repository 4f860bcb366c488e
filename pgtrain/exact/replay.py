"""List every outcome of a step's random draws, by running the step again for each.

The draws of a step form a tree, and one run follows one trail through it. When a run makes a draw that the
trail does not reach yet, that draw's options are listed and the first is taken. `advance` then backs up to
the last draw with an option left, as a depth-first search does. So a draw may depend on the draws before it.
"""

import math
from typing import Any

import numpy as np

from pgtrain.env import Array, scratch
from pgtrain.exact.lazy_uniform import new_uniform
from pgtrain.exact.model import OutOfReach
from pgtrain.simulators.sampler import Sampler, check_binomial, check_poisson, check_successes, check_urn
from pgtrain.simulators.streams import uniform_at

TAIL = 1e-10
"""An outcome in a tail that is rarer than this is merged with its neighbour.

A trail that is rarer is not split.
"""
FAR, FAR_SHARE = 3, 0.01
"""Probes up to this many times as far out keep this share of a merged tail, to show where the tail leads."""
THOROUGH_RUNS, MOST_PROBES, LIKELY = 100_000, 500, 1e-3
"""The first runs of a listing probe each value on the way. Later, a likely trail probes at widening gaps."""
SPARE_SPLITS, FEW_OPTIONS = 64, 4
"""So many draws in a step, each with at most so many options, are split however rare their trail is."""
FEW = 64
"""A draw with no more values than this has no tails."""
MOST_DRAWS, MOST_OPTIONS = 10_000, 100_000
Ratio = tuple[float, float, float, float, float, float]
"""(a, b, c, d, e, f), for a count with p(k + 1) / p(k) = (a + bk)(c + dk) / ((k + 1)(e + fk))."""


class Continuous(OutOfReach):
    """A draw has a continuum of outcomes."""


class TooManyOptions(OutOfReach):
    """The draws along one trail have too many."""


class Replay(Sampler):
    def __init__(self) -> None:
        self.depth, self.uniforms = scratch(1, np.int64), scratch(1, np.int64)
        """The draws, and the lazy uniform numbers, that this run has made."""
        self.length, self.runs = np.zeros(1, np.int64), np.zeros(1, np.int64)
        self.first, self.taken = np.zeros(MOST_DRAWS + 2, np.int64), np.zeros(MOST_DRAWS, np.int64)
        """Draw d of the trail has the options from first[d] up to first[d + 1]."""
        self.values, self.chances = np.zeros(MOST_OPTIONS, np.int64), np.zeros(MOST_OPTIONS)
        self.mass = np.ones(MOST_DRAWS + 1)
        """The chance of the trail before each draw."""
        self.intervals, self.tail_mass = np.zeros((MOST_DRAWS, 2)), np.zeros(1)
        self.spare_splits, self.merged_at = np.full(1, SPARE_SPLITS), np.full(1, MOST_DRAWS)
        """The second is the first draw of the trail that was not split, if any."""

    def begin(self) -> None:
        self.length[0], self.tail_mass[0] = 0, 0.0
        self.spare_splits[0], self.merged_at[0] = SPARE_SPLITS, MOST_DRAWS
        self.rewind()

    def rewind(self) -> None:
        self.depth[0], self.uniforms[0], self.runs[0] = 0, 0, self.runs[0] + 1

    def chance(self) -> float:
        """Of the run that has just ended."""
        chance: float = self.mass[self.depth[0]]
        return chance

    def advance(self) -> bool:
        """Move to the next trail, if there is one."""
        draw = self.depth[0] - 1
        while draw >= 0 and self.taken[draw] + 1 == self.first[draw + 1]:
            draw -= 1
        if draw >= 0:
            self._take(draw, self.taken[draw] + 1)
            self.merged_at[0] = MOST_DRAWS
            self.rewind()
        return bool(draw >= 0)

    def _take(self, draw: int, option: int) -> None:
        self.taken[draw], self.length[0] = option, draw + 1
        self.mass[draw + 1] = self.mass[draw] * self.chances[option]

    def _is_new(self) -> bool:
        """Whether the trail ends before this draw, which must then offer its options."""
        draw = self.depth[0]
        if draw < self.length[0]:
            return False
        if draw == MOST_DRAWS:
            raise TooManyOptions
        self.first[draw + 1] = self.first[draw]
        return True

    def _offer(self, value: int, weight: float) -> None:
        option = self.first[self.depth[0] + 1]
        if option == MOST_OPTIONS:
            raise TooManyOptions
        self.values[option], self.chances[option] = value, weight
        self.first[self.depth[0] + 1] += weight > 0.0

    def _close(self, total: float) -> None:
        """The options are all offered, with weights of this total."""
        draw = self.depth[0]
        first, end = self.first[draw], self.first[draw + 1]
        if first == end:
            raise OutOfReach("A draw has no outcome whose chance is above zero: check its arguments.")
        for option in range(first, end):
            self.chances[option] /= total
        is_rare, is_merged = self.mass[draw] < TAIL and end - first > 1, self.merged_at[0] < draw
        if is_rare and not is_merged and end - first <= FEW_OPTIONS and self.spare_splits[0] > 0:
            self.spare_splits[0] -= 1
        elif is_rare:  # One option is drawn to stand for all, so that a loop of draws ends.
            self.values[first] = self.values[self._option_at(uniform_at(draw + 1))]
            self.chances[first], self.first[draw + 1] = 1.0, first + 1
            if not is_merged:
                self.tail_mass[0] += self.mass[draw]
                self.merged_at[0] = draw
        self._take(draw, first)

    def _option_at(self, point: float) -> int:
        option, last = self.first[self.depth[0]], self.first[self.depth[0] + 1] - 1
        while option < last and point >= self.chances[option]:
            point, option = point - self.chances[option], option + 1
        return int(option)

    def _drawn(self) -> int:
        self.depth[0] += 1
        return int(self.values[self.taken[self.depth[0] - 1]])

    def _offer_counts(self, lowest: int, highest: float, mode: float, ratio: Ratio) -> None:
        """From the mode outwards, for as far as the chances matter."""
        if not mode < 1e15:
            raise TooManyOptions
        a, b, c, d, e, f = ratio
        mass, top = self.mass[self.depth[0]], int(min(max(mode, lowest), highest))
        least = 0.0 if highest - lowest <= FEW else min(TAIL / mass, 1e-3)
        centre, total, merged = self.first[self.depth[0]], 1.0, 0.0
        self._offer(top, 1.0)
        for side in range(-1, 2, 2):
            count, weight, last, tail = top, 1.0, centre, 0.0
            while lowest <= count + side <= highest and weight > 1e-5 * least:
                k = min(count, count + side)
                up, down = (a + b * k) * (c + d * k), (k + 1) * (e + f * k)
                count, weight = count + side, weight * (up / down if side > 0 else down / up)
                total += weight
                if weight > least * total:
                    last = self.first[self.depth[0] + 1]
                    self._offer(count, weight)
                else:
                    tail += weight
            near = self.values[last] + side
            far = int(min(max(top + FAR * (near - top), lowest), highest))
            self.chances[last] += (1 - FAR_SHARE) * tail
            self._offer_probes(near, far, FAR_SHARE * tail)
            merged += tail
        self.tail_mass[0] += mass * merged / total
        self._close(total)

    def _offer_probes(self, near: int, far: int, weight: float) -> None:
        is_thorough, step = self.runs[0] < THOROUGH_RUNS, 0
        between = min(abs(far - near), MOST_PROBES) if is_thorough or self.mass[self.depth[0]] > LIKELY else 0
        share = weight / (1 + between)
        while step < between:
            self._offer(near + step * (1 if far > near else -1), share)
            step, weight = step + 1 if is_thorough else 4 * step + 3, weight - share
        self._offer(far, weight)

    def integers(self, count: int) -> int:
        if self._is_new():
            for value in range(count):
                self._offer(value, 1.0)
            self._close(1.0 * count)
        return self._drawn()

    def pick(self, weights: Array, total: float) -> int:
        if self._is_new():
            left = 1.0 * total
            for index in range(len(weights) - 1):
                self._offer(index, 1.0 * weights[index])
                left -= weights[index]
            is_short = left - weights[len(weights) - 1] > 1e-9 * total  # The last takes what is left.
            self._offer(len(weights) - 1, left if is_short else 1.0 * weights[len(weights) - 1])
            self._close(1.0 * total)
        return self._drawn()

    def poisson(self, mean: float) -> int:
        if self._is_new():
            check_poisson(mean)
            self._offer_counts(0, math.inf, 1.0 * mean, (1.0 * mean, 0.0, 1.0, 0.0, 1.0, 0.0))
        return self._drawn()

    def binomial(self, trials: int, chance: float) -> int:
        if self._is_new():
            check_binomial(trials, chance)
            n, p = 1.0 * int(trials), 1.0 * chance
            self._offer_counts(0, n, (n + 1) * p, (n, -1.0, p, 0.0, 1 - p, 0.0))
        return self._drawn()

    def negative_binomial(self, successes: float, chance: float) -> int:
        if self._is_new():
            check_successes(successes, chance)
            n, q = 1.0 * successes, 1.0 - chance
            self._offer_counts(0, math.inf, (n - 1) * q / chance, (n, 1.0, q, 0.0, 1.0, 0.0))
        return self._drawn()

    def geometric(self, chance: float) -> int:
        return 1 + self.negative_binomial(1.0, chance)

    def hypergeometric(self, good: int, bad: int, sample: int) -> int:
        if self._is_new():
            check_urn(good, bad, sample)
            mode = (sample + 1.0) * (good + 1.0) / (good + bad + 2.0)
            ratio = 1.0 * good, -1.0, 1.0 * sample, -1.0, bad - sample + 1.0, 1.0
            self._offer_counts(max(sample - bad, 0), 1.0 * min(sample, good), mode, ratio)
        return self._drawn()

    def real(self) -> float:
        if self.depth[0] >= 0:  # It always is, but Numba needs to see a return.
            raise Continuous
        return 0.0

    def random(self) -> Any:
        number = self.uniforms[0]
        if number == MOST_DRAWS:
            raise TooManyOptions
        self.intervals[number, 0], self.intervals[number, 1], self.uniforms[0] = 0.0, 1.0, number + 1
        return new_uniform(self, number)

    def is_below(self, number: int, point: float) -> bool:
        """Whether this lazy uniform number is below the point."""
        low, high = self.intervals[number, 0], self.intervals[number, 1]
        if not low < point < high - 1e-15:  # Chances that were meant to sum to 1 may fall short by rounding.
            return bool(point > low)
        if self._is_new():
            self._offer(1, point - low)
            self._offer(0, high - point)
            self._close(high - low)
        below = self._drawn()
        self.intervals[number, below] = point
        return below == 1

    def floor_of(self, number: int, offset: float, scale: float) -> int:
        """⌊offset + scale · U⌋."""
        one, other = offset + scale * self.intervals[number, 0], offset + scale * self.intervals[number, 1]
        low, high = min(one, other), max(one, other)
        if self._is_new():
            for value in range(math.floor(low), math.ceil(high)):
                width = min(value + 1.0, high) - max(1.0 * value, low)
                self._offer(value, width if width > 1e-13 * (high - low) else 0.0)
            self._close(high - low)
        value = self._drawn()
        one, other = (max(1.0 * value, low) - offset) / scale, (min(value + 1.0, high) - offset) / scale
        self.intervals[number, 0], self.intervals[number, 1] = min(one, other), max(one, other)
        return value
