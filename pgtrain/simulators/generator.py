"""The `rng` that a model receives: the drawing methods of `numpy.random.Generator`, with its signatures.

Their numbers are not NumPy's, but their distributions are. `CommonDraws` runs as Python and compiles alike.
`Generator` adds the rarer methods and arguments, for Python alone.
"""

import math
from typing import Any, Generic, TypeVar

import numpy as np

from pgtrain.core.checks import InputError
from pgtrain.env import Array
from pgtrain.simulators.draw_arguments import (
    broadcast,
    count_of,
    if_none,
    member,
    population,
    precision_of,
    require_default_type,
    shape_of,
)
from pgtrain.simulators.sampler import Sampler

ROUNDING = 1e-12
"""How far the chances of a multinomial draw may sum to over 1."""


_CHECKER = np.random.default_rng(0)
Source = TypeVar("Source", bound=Sampler)


class CommonDraws(Generic[Source]):
    def __init__(self, source: Source) -> None:
        self.source = source

    def use_stream(self, stream: int) -> None:
        self.source.use_stream(stream)

    def random(self, size: Any = None) -> Any:
        return broadcast(self.source.random, size)

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        return broadcast(self.source.uniform, size, low, high)

    def integers(
        self, low: Any, high: Any = None, size: Any = None, dtype: Any = None, endpoint: bool = False
    ) -> Any:
        if dtype is not None:
            require_default_type(dtype)
        return broadcast(self.source.between, size, if_none(high, 0, low), if_none(high, low, high), endpoint)

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return broadcast(self.source.normal, size, loc, scale)

    def exponential(self, scale: Any = 1.0, size: Any = None) -> Any:
        return broadcast(self.source.exponential, size, scale)

    def poisson(self, lam: Any = 1.0, size: Any = None) -> Any:
        return broadcast(self.source.poisson, size, lam)

    def binomial(self, n: Any, p: Any, size: Any = None) -> Any:
        return broadcast(self.source.binomial, size, n, p)

    def geometric(self, p: Any, size: Any = None) -> Any:
        """The trials up to and including the first success."""
        return broadcast(self.source.geometric, size, p)

    def negative_binomial(self, n: Any, p: Any, size: Any = None) -> Any:
        """The failures before the n-th success."""
        return broadcast(self.source.negative_binomial, size, n, p)

    def hypergeometric(self, ngood: Any, nbad: Any, nsample: Any, size: Any = None) -> Any:
        return broadcast(self.source.hypergeometric, size, ngood, nbad, nsample)

    def standard_normal(self, size: Any = None) -> Any:
        return broadcast(self.source.normal, size, 0.0, 1.0)

    def standard_exponential(self, size: Any = None) -> Any:
        return broadcast(self.source.exponential, size, 1.0)

    def standard_gamma(self, shape: Any, size: Any = None) -> Any:
        return broadcast(self.source.gamma, size, shape, 1.0)

    def standard_t(self, df: Any, size: Any = None) -> Any:
        return broadcast(self.source.standard_t, size, df)

    def standard_cauchy(self, size: Any = None) -> Any:
        return broadcast(self.source.standard_t, size, 1.0)

    def lognormal(self, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Any:
        return broadcast(self.source.lognormal, size, mean, sigma)

    def gamma(self, shape: Any, scale: Any = 1.0, size: Any = None) -> Any:
        return broadcast(self.source.gamma, size, shape, scale)

    def beta(self, a: Any, b: Any, size: Any = None) -> Any:
        return broadcast(self.source.beta, size, a, b)

    def power(self, a: Any, size: Any = None) -> Any:
        return broadcast(self.source.beta, size, a, 1.0)

    def weibull(self, a: Any, size: Any = None) -> Any:
        return broadcast(self.source.weibull, size, a)

    def triangular(self, left: Any, mode: Any, right: Any, size: Any = None) -> Any:
        return broadcast(self.source.triangular, size, left, mode, right)

    def pareto(self, a: Any, size: Any = None) -> Any:
        return broadcast(self.source.pareto, size, a)

    def rayleigh(self, scale: Any = 1.0, size: Any = None) -> Any:
        return broadcast(self.source.rayleigh, size, scale)

    def laplace(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return broadcast(self.source.laplace, size, loc, scale)

    def gumbel(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return broadcast(self.source.gumbel, size, loc, scale)

    def logistic(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return broadcast(self.source.logistic, size, loc, scale)

    def chisquare(self, df: Any, size: Any = None) -> Any:
        return broadcast(self.source.chisquare, size, df)

    def pick(self, weights: Array, total: float) -> int:
        """An index, with chance weights[index] / total. It is quicker than `choice`, as it checks nothing."""
        return self.source.pick(weights, total)

    def choice(self, a: Any, size: Any = None, replace: bool = True, p: Any = None) -> Any:
        return if_none(size, self._choose_one, self._choose_many)(a, size, replace, p)

    def _choose_one(self, a: Any, size: None, replace: bool, p: Any) -> Any:
        if p is None:
            return member(a, self.source.between(0, count_of(a), False))
        return member(a, self.source.pick(p, _checked_total(p, count_of(a))))

    def _choose_many(self, a: Any, size: Any, replace: bool, p: Any) -> Array:
        chosen, count = np.empty(shape_of(size), np.int64), count_of(a)
        if p is None:
            self._choose_evenly(count, chosen.reshape(-1), replace)
        else:
            self._choose_by(population(p) / _checked_total(p, count), chosen.reshape(-1), replace)
        return _rows(population(a), chosen)

    def _choose_evenly(self, count: int, chosen: Array, replace: bool) -> None:
        """Without replacement it is the start of a shuffle, which keeps only the places that it swaps."""
        if len(chosen) > count and not replace:
            raise InputError("rng.choice cannot take more than there are without replacement: lower size.")
        swapped = {-1: -1}
        for place in range(len(chosen)):
            other = self.source.between(0 if replace else place, count, False)
            chosen[place] = other if replace else swapped.get(other, other)
            swapped[other] = swapped.get(place, place)

    def _choose_by(self, chances: Array, chosen: Array, replace: bool) -> None:
        for place in range(len(chosen)):
            total = chances.sum()
            if not total > 0:
                raise InputError("rng.choice ran out of items whose p is above zero: lower size.")
            chosen[place] = self.source.pick(chances, total)
            chances[chosen[place]] *= replace

    def permutation(self, x: Any) -> Any:
        items = population(x)
        self.shuffle(items)
        return items

    def shuffle(self, x: Any) -> None:
        order, before = np.arange(len(x)), x.copy()
        for place in range(len(x)):
            other = place + self.source.integers(len(x) - place)
            order[place], order[other] = order[other], order[place]
            x[place] = before[order[place]]

    def multinomial(self, n: Any, pvals: Any, size: Any = None) -> Any:
        """The last category takes whatever chance the others leave."""
        chances, trials = population(pvals), np.asarray(broadcast(self._same, size, n))
        if not (len(chances) and 0 <= chances[-1] <= 1):
            raise InputError("rng.multinomial needs pvals from 0 to 1: check them.")
        counts = np.zeros(trials.shape + (len(chances),), np.int64)  # noqa: RUF005
        for row, total in zip(counts.reshape(-1, len(chances)), trials.flat):  # noqa: B905  Numba lacks `strict`.
            left, mass = total, 1.0
            for kind in range(len(chances) - 1):
                if not 0 <= chances[kind] <= mass + ROUNDING:
                    raise InputError("rng.multinomial was given pvals that are negative, or sum to over 1.")
                row[kind] = self.source.binomial(
                    left, 1.0 if chances[kind] >= mass else float(chances[kind]) / mass
                )
                left, mass = left - row[kind], mass - float(chances[kind])
            row[-1] = left
        return counts

    def _same(self, count: int) -> int:
        return count

    def dirichlet(self, alpha: Any, size: Any = None) -> Any:
        shares = np.zeros(shape_of(size) + (len(alpha),))  # noqa: RUF005
        for row in shares.reshape(-1, len(alpha)):
            for kind in range(len(row)):
                row[kind] = -np.inf if alpha[kind] == 0 else self.source.log_gamma(float(alpha[kind]))
            if row.max() == -np.inf:
                row[:] = 0.0
            else:
                np.exp(row - row.max(), row)
                row /= row.sum()
        return shares

    def multivariate_normal(self, mean: Any, cov: Any, size: Any = None) -> Any:
        centre = 1.0 * population(mean)
        variances, axes = np.linalg.eigh(1.0 * population(cov))
        if len(variances) != len(centre):
            raise InputError("rng.multivariate_normal needs a cov with a row for each entry of the mean.")
        draws = np.zeros(shape_of(size) + (len(centre),))  # noqa: RUF005
        for row in draws.reshape(-1, len(centre)):
            row += centre
            for axis in range(len(row)):  # An axis has no sign of its own, so it is given one.
                sign = np.sign(axes[np.abs(axes[:, axis]).argmax(), axis])
                row += sign * self.source.normal(0.0, np.sqrt(max(variances[axis], 0.0))) * axes[:, axis]
        return draws


class Generator(CommonDraws[Source]):
    def compiled_form(self) -> CommonDraws[Source]:
        return CommonDraws(self.source)

    def _numpys(self) -> Any:
        """NumPy's own generator, seeded from this stream. Its draws cannot be listed for an exact model."""
        return np.random.default_rng(int(self.source.real() * 2**53))

    def __getattr__(self, name: str) -> Any:
        if (
            name.startswith("_")
            or name in ("bit_generator", "spawn")
            or not hasattr(np.random.Generator, name)
        ):
            raise AttributeError(f"rng has no method {name}")
        return lambda *arguments, **named: getattr(self._numpys(), name)(*arguments, **named)

    def _common(self, name: str, count: int, arguments: tuple[Any, ...], named: dict[str, Any]) -> Any:
        """A draw that is ours with its first few arguments, and NumPy's with any further one."""
        ours = getattr(CommonDraws, name)
        if len(arguments) <= count and all(key in ours.__code__.co_varnames[: count + 1] for key in named):
            return ours(self, *arguments, **named)
        return getattr(self._numpys(), name)(*arguments, **named)

    def random(self, *arguments: Any, **named: Any) -> Any:
        return self._common("random", 1, arguments, named)

    def standard_normal(self, *arguments: Any, **named: Any) -> Any:
        return self._common("standard_normal", 1, arguments, named)

    def standard_exponential(self, *arguments: Any, **named: Any) -> Any:
        return self._common("standard_exponential", 1, arguments, named)

    def standard_gamma(self, *arguments: Any, **named: Any) -> Any:
        return self._common("standard_gamma", 2, arguments, named)

    def multivariate_normal(self, *arguments: Any, **named: Any) -> Any:
        return self._common("multivariate_normal", 3, arguments, named)

    def integers(
        self, low: Any, high: Any = None, size: Any = None, dtype: Any = None, endpoint: bool = False
    ) -> Any:
        if dtype is not None:
            _CHECKER.integers(low, high, size, dtype, endpoint)  # It refuses limits beyond the type.
        try:
            drawn = super().integers(low, high, size, endpoint=endpoint)
        except OverflowError:
            return self._numpys().integers(low, high, size, dtype or np.int64, endpoint)
        if dtype is None or (dtype is int and not np.ndim(drawn)):
            return drawn
        return bool(drawn) if dtype is bool and not np.ndim(drawn) else np.asarray(drawn).astype(dtype)[()]

    def choice(
        self,
        a: Any,
        size: Any = None,
        replace: bool = True,
        p: Any = None,
        axis: int = 0,
        shuffle: bool = True,
    ) -> Any:
        """The order of a sample is always random, which `shuffle=False` allows too."""
        a, p = (
            item if item is None or type(item) in (int, list, tuple, range) else np.asarray(item)[()]
            for item in (a, p)
        )
        if axis and np.ndim(a):
            return np.take(a, super().choice(np.shape(a)[axis], size, replace, p), axis)
        return super().choice(a, size, replace, p)

    def permutation(self, x: Any, axis: int = 0) -> Any:
        items = population(x)
        self.shuffle(items, axis)
        return items

    def shuffle(self, x: Any, axis: int = 0) -> None:
        super().shuffle(np.swapaxes(x, 0, axis) if axis else x)

    def multinomial(self, n: Any, pvals: Any, size: Any = None) -> Any:
        chances = np.asarray(pvals)
        if chances.ndim == 1:
            return super().multinomial(n, chances, size)
        shape = np.broadcast_shapes(np.shape(n), chances.shape[:-1]) if size is None else shape_of(size)
        trials, counts = np.broadcast_to(n, shape), np.zeros((*shape, chances.shape[-1]), np.int64)
        for place in np.ndindex(shape):
            counts[place] = super().multinomial(trials[place], np.broadcast_to(chances, counts.shape)[place])
        return counts


def _rows(items: Array, chosen: Array) -> Array:
    return items[chosen.reshape(-1)].reshape(chosen.shape + items.shape[1:])


def _checked_total(chances: Any, count: int) -> float:
    total, least = 0.0, 0.0
    for index in range(len(chances)):
        total, least = total + float(chances[index]), min(least, chances[index])
    if not (len(chances) == count and least >= 0 and abs(total - 1) <= math.sqrt(precision_of(chances))):
        raise InputError("rng.choice needs a p for each item, with none negative and a sum of 1: check them.")
    return total
