"""One draw from each distribution, made from uniform numbers.

Every draw takes a bounded or logarithmic time.
"""

import math
from typing import Any

from pgtrain.core.checks import InputError
from pgtrain.env import Array

LARGEST_SEARCH = 40
"""The mean of a count, or the sample of a hypergeometric draw, beyond which searching stops paying."""
WIDEST_RANGE = 2.0**44
"""One uniform number has too few digits to choose evenly among more whole numbers."""


class Sampler:
    def random(self) -> Any:
        """Uniform on [0, 1), for the model to use."""
        raise NotImplementedError

    def real(self) -> float:
        """The same, as the raw material of another draw."""
        raise NotImplementedError

    def use_stream(self, stream: int) -> None:
        """Only synchronised streams tell sources of chance apart."""

    def uniform(self, low: float, high: float) -> Any:
        if not 0 <= high - low < math.inf:
            raise InputError("rng.uniform needs finite limits, with high no less than low: check them.")
        return low + (high - low) * self.random()

    def integers(self, count: int) -> int:
        return int(count * self.real())

    def between(self, low: int, high: int, endpoint: bool) -> int:
        if 1.0 * high - low > WIDEST_RANGE:
            raise OverflowError("the range of a draw is too wide")
        if not int(high) + endpoint > int(low):
            raise InputError("rng.integers was given no numbers to choose from: make high larger than low.")
        return int(low) + self.integers(int(high) - int(low) + endpoint)

    def pick(self, weights: Array, total: float) -> int:
        # One branch picks a half, so that the processor can run ahead. Counting does the rest without any.
        point, half = self.real() * total, len(weights) // 2
        index, passed = 0, 0.0
        for candidate in range(half):
            passed += float(weights[candidate])
            index += point >= passed
        if point < passed:
            return index
        index = half
        for candidate in range(half, len(weights) - 1):
            passed += float(weights[candidate])
            index += point >= passed
        return index

    def poisson(self, mean: float) -> int:
        """By inversion. A large mean is first cut down by a late arrival's time (Ahrens and Dieter, 1974)."""
        check_poisson(mean)
        total, left_over = 0, 1.0 * mean
        while left_over > LARGEST_SEARCH:
            arrivals = int(left_over * 7 / 8)
            time = self.gamma(arrivals, 1.0)
            if time > left_over:
                return total + self.binomial(arrivals - 1, left_over / time)
            total, left_over = total + arrivals, left_over - time
        count, chance = 0, math.exp(-left_over)
        left = self.real() - chance
        while left > 0.0 and chance > 0.0:
            count += 1
            chance *= left_over / count
            left -= chance
        return total + count

    def binomial(self, trials: int, chance: float) -> int:
        """Many trials are halved by drawing their median uniform number, which has a beta distribution."""
        check_binomial(trials, chance)
        total, n, p = 0, int(trials), 1.0 * chance
        while n * min(p, 1 - p) > LARGEST_SEARCH:
            half = (n + 1) // 2
            median = self.beta(half, n + 1 - half)
            if median < p:
                total, n, p = total + half, n - half, (p - median) / (1 - median)
            else:
                n, p = half - 1, p / median
        rarer = min(p, 1 - p)
        count, mass, odds = 0, math.exp(n * math.log1p(-rarer)), rarer / (1 - rarer)
        left = self.real() - mass
        while left > 0.0 and mass > 0.0 and count < n:
            mass *= odds * (n - count) / (count + 1)
            count, left = count + 1, left - mass
        return total + (count if p <= 0.5 else n - count)

    def geometric(self, chance: float) -> int:
        check_successes(1, chance)
        return 1 if chance == 1 else 1 + int(min(self.exponential(-1 / math.log1p(-chance)), 9e18))

    def negative_binomial(self, successes: float, chance: float) -> int:
        check_successes(successes, chance)
        return self.poisson(self.gamma(successes, (1 - chance) / chance))

    def hypergeometric(self, good: int, bad: int, sample: int) -> int:
        """A large sample is drawn by Devroye's (1987) rejection method for log-concave distributions."""
        check_urn(good, bad, sample)
        if sample <= LARGEST_SEARCH:
            count = 0
            for drawn in range(sample):
                count += self.real() * (good + bad - drawn) < good - count
            return count
        mode = int((sample + 1.0) * (good + 1.0) / (good + bad + 2.0))
        log_peak = _log_ways(good, mode) + _log_ways(bad, sample - mode)
        peak = math.exp(log_peak - _log_ways(good + bad, sample))
        flat = 1 + peak / 2
        while True:
            reach = flat * self.real() if self.real() * (1 + flat) < flat else flat + self.exponential(1.0)
            count = mode + int(reach / peak + 0.5) * (1 if self.real() < 0.5 else -1)
            if max(sample - bad, 0) <= count <= min(sample, good):
                height = _log_ways(good, count) + _log_ways(bad, sample - count) - log_peak
                if min(flat - reach, 0.0) - self.exponential(1.0) <= height:
                    return count

    def normal(self, mean: float, deviation: float) -> float:
        """By the method of Box and Muller."""
        check_scale(deviation)
        return mean + deviation * math.sqrt(self.exponential(2.0)) * math.cos(2 * math.pi * self.real())

    def exponential(self, mean: float) -> float:
        check_scale(mean)
        return -mean * math.log(1.0 - self.real())

    def log_gamma(self, shape: float) -> float:
        """The logarithm of a gamma draw, by Marsaglia and Tsang (2000). A small shape would underflow."""
        check_shape(shape)
        lowering = self.exponential(1 / shape) if shape < 1 else 0.0
        centre = shape + (shape < 1) - 1 / 3
        while True:
            normal = self.normal(0.0, 1.0)
            step = normal / math.sqrt(9 * centre)
            if step > -1:
                log_cube = 3 * math.log1p(step)
                if -self.exponential(1.0) < normal**2 / 2 + centre * (log_cube - math.expm1(log_cube)):
                    return math.log(centre) + log_cube - lowering

    def gamma(self, shape: float, scale: float) -> float:
        check_scale(scale)
        return 0.0 if shape == 0 else scale * math.exp(self.log_gamma(1.0 * shape))

    def beta(self, a: float, b: float) -> float:
        return 1 / (1 + math.exp(min(-self.log_gamma(1.0 * a) + self.log_gamma(1.0 * b), 700.0)))

    def lognormal(self, mean: float, sigma: float) -> float:
        return math.exp(self.normal(mean, sigma))

    def weibull(self, shape: float) -> float:
        if shape == 0:
            return 0.0
        check_shape(shape)
        return math.pow(self.exponential(1.0), 1 / shape)

    def triangular(self, left: float, mode: float, right: float) -> float:
        if not (left <= mode <= right and left < right):
            raise InputError("rng.triangular takes left, mode and right: give them in rising order.")
        point, width = self.real(), right - left
        if point * width < mode - left:
            return left + math.sqrt(point * width * (mode - left))
        return right - math.sqrt((1 - point) * width * (right - mode))

    def pareto(self, shape: float) -> float:
        check_shape(shape)
        return math.expm1(self.exponential(1 / shape))

    def rayleigh(self, scale: float) -> float:
        check_scale(scale)
        return scale * math.sqrt(self.exponential(2.0))

    def laplace(self, centre: float, scale: float) -> float:
        return centre + self.exponential(scale) - self.exponential(scale)

    def gumbel(self, centre: float, scale: float) -> float:
        check_scale(scale)
        return centre - scale * math.log(max(self.exponential(1.0), 1e-300))

    def logistic(self, centre: float, scale: float) -> float:
        return self.gumbel(centre, scale) - self.gumbel(0.0, scale)

    def chisquare(self, degrees: float) -> float:
        check_shape(degrees)
        return self.gamma(degrees / 2, 2.0)

    def standard_t(self, degrees: float) -> float:
        return self.normal(0.0, 1.0) / math.sqrt(self.chisquare(degrees) / degrees)


def _log_ways(count: int, chosen: int) -> float:
    return math.lgamma(count + 1.0) - math.lgamma(chosen + 1.0) - math.lgamma(count - chosen + 1.0)


def check_scale(scale: float) -> None:
    if scale < 0:
        raise InputError("A draw was given a negative scale, mean time or deviation: make it zero or more.")


def check_shape(shape: float) -> None:
    if not 0 < shape < math.inf:
        raise InputError(
            "A draw was given an impossible shape, or degrees of freedom: make it positive and finite."
        )


def check_poisson(mean: float) -> None:
    if not 0 <= mean < 9.2e18:
        raise InputError("rng.poisson was given a lam that is negative, too large or not a number: check it.")


def check_binomial(trials: int, chance: float) -> None:
    if not (trials >= 0 and 0 <= chance <= 1):
        raise InputError("A binomial draw was given a negative n, or a p outside 0 to 1: check them.")


def check_successes(successes: float, chance: float) -> None:
    if not (successes > 0 and 0 < chance <= 1):
        raise InputError(
            "A geometric or negative binomial draw needs n above 0, and p above 0 and at most 1."
        )


def check_urn(good: int, bad: int, sample: int) -> None:
    if not (good >= 0 and bad >= 0 and 0 <= sample <= good + bad):
        raise InputError("rng.hypergeometric was given a negative count, or a sample larger than the urn.")
