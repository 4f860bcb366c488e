"""BiCGSTAB (van der Vorst, 1992) on a large chain's equations, preconditioned by Gauss–Seidel sweeps.

Along breadth-first order a sweep carries values across the chain, where a product moves them one step. With
its rows scaled, the matrix is I + L + U, and the method runs on

    B = (I + L)⁻¹ (I + L + U) (I + U)⁻¹,   so that   B v = t + (I + L)⁻¹ (v − t)   with   t = (I + U)⁻¹ v.

So two sweeps give both the preconditioner and the product, and read each entry once (Eisenstat, 1981).
"""

import numpy as np
from scipy import sparse

from pgtrain.compiler.kernels import bind
from pgtrain.env import Array

SPLIT, LOWER, UPPER, STEP = range(4)
RHO, BETA, OMEGA, SQUARE = range(4)


class _Triangle:
    free_axes = 1

    def __init__(self, rows: int, entries: int) -> None:
        self.first = np.zeros(rows + 1, np.uint32)
        self.columns, self.entries = np.empty(entries, np.uint32), np.empty(entries)

    def times(self, row: int, vector: Array) -> float:
        total = 0.0
        for entry in range(self.first[row], self.first[row + 1]):
            total += self.entries[entry] * vector[self.columns[entry]]
        return total


class _System:
    """The letters are the method's usual ones. `t` is as above, and `w` is its t."""

    free_axes = 1

    def __init__(self, matrix: sparse.csr_array) -> None:
        size = matrix.shape[0]
        self.first, self.columns = (np.asarray(part, np.int32) for part in (matrix.indptr, matrix.indices))
        self.entries, self.scales = matrix.data, 1 / np.maximum(matrix.diagonal(), 1e-12)
        self.lower, self.upper = _Triangle(size, matrix.nnz), _Triangle(size, matrix.nnz)
        self.y, self.r, self.shadow, self.p, self.v, self.w, self.t, self.u = np.zeros((8, size))
        self.numbers = np.zeros(4)

    def split(self) -> None:
        below = above = 0
        for row in range(len(self.scales)):
            for entry in range(self.first[row], self.first[row + 1]):
                column, value = self.columns[entry], self.entries[entry] * self.scales[row]
                if column < row:
                    self.lower.columns[below], self.lower.entries[below], below = column, value, below + 1
                elif column > row:
                    self.upper.columns[above], self.upper.entries[above], above = column, value, above + 1
            self.lower.first[row + 1], self.upper.first[row + 1] = below, above

    def step(self) -> None:
        """One iteration. Its sums and updates ride along with the four sweeps."""
        y, r, p, v, w, t, u, numbers = self.y, self.r, self.p, self.v, self.w, self.t, self.u, self.numbers
        size, beta, omega = len(y), numbers[BETA], numbers[OMEGA]
        for row in range(size - 1, -1, -1):
            p[row] = r[row] + beta * (p[row] - omega * v[row])
            t[row] = p[row] - self.upper.times(row, t)
        along = 0.0
        for row in range(size):
            u[row] = p[row] - t[row] - self.lower.times(row, u)
            v[row] = t[row] + u[row]
            along += self.shadow[row] * v[row]
        alpha = numbers[RHO] / along
        for row in range(size - 1, -1, -1):
            r[row] -= alpha * v[row]
            t[row] = r[row] - self.upper.times(row, t)
        along = length = 0.0
        for row in range(size):
            u[row] = r[row] - t[row] - self.lower.times(row, u)
            w[row] = t[row] + u[row]
            along, length = along + w[row] * r[row], length + w[row] * w[row]
        omega, rho, square = along / length if length > 0.0 else 0.0, 0.0, 0.0
        for row in range(size):
            y[row] += alpha * p[row] + omega * r[row]
            r[row] -= omega * w[row]
            rho, square = rho + self.shadow[row] * r[row], square + r[row] * r[row]
        numbers[BETA] = rho / numbers[RHO] * alpha / omega
        numbers[RHO], numbers[OMEGA], numbers[SQUARE] = rho, omega, square


def _work(system: _System, task: int) -> None:
    """One kernel has every task, since each costs time to compile and to load."""
    if task == SPLIT:
        system.split()
    elif task == LOWER:
        for row in range(len(system.r)):
            system.r[row] = system.r[row] * system.scales[row] - system.lower.times(row, system.r)
    elif task == UPPER:
        for row in range(len(system.y) - 1, -1, -1):
            system.y[row] -= system.upper.times(row, system.y)
    else:
        system.step()


class Sweeps:
    def __init__(self, matrix: sparse.csr_array) -> None:
        self._system = _System(matrix)
        self._work = bind(_work, self._system)
        self._work(SPLIT)

    def roughly_solve(self, right: Array) -> Array:
        """One sweep up the states, and one down."""
        self._system.r[:] = right
        self._work(LOWER)
        self._system.y[:] = self._system.r
        self._work(UPPER)
        return np.array(self._system.y)

    def solve(self, right: Array, share: float, rounds: int) -> Array:
        """Iterate from zero until the method's own residual has fallen to this share, or it breaks down."""
        system = self._system
        system.r[:] = right
        self._work(LOWER)
        system.shadow[:], system.y[:], system.p[:], system.v[:] = system.r, 0.0, 0.0, 0.0
        first = float(system.r @ system.r)
        system.numbers[:] = first, 0.0, 0.0, first
        for _ in range(rounds):
            if not (system.numbers[SQUARE] > share**2 * first and np.isfinite(system.numbers).all()):
                break
            self._work(STEP)
        self._work(UPPER)
        return np.array(system.y)
