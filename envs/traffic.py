"""Check a queueing network's description, and work out how heavily its servers are loaded."""

from collections.abc import Sized
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from pgtrain.core.checks import InputError, each, number, require_at_most, whole
from pgtrain.env import Array

OUTSIDE = -1
MOST_CLASSES, MOST_SERVERS, MOST_ROUTES, MOST_IN_A_POOL = 500, 500, 20_000, 1000


@dataclass(frozen=True)
class Traffic:
    arrival_rate: Array
    service_rate: Array
    routing: Array
    holding_cost: Array
    flow: Array
    """The rate at which jobs pass through each class, from the traffic equations."""
    load: Array
    """Each server's share of busy time, with shared classes split as evenly as they can be."""
    servers: Array = field(default_factory=lambda: np.ones(1, np.int64))

    def with_pools(self, servers: Any) -> Self:
        """The same, with so many like servers at each station."""
        stations = len(self.service_rate)
        is_one = not isinstance(servers, Sized) or isinstance(servers, str)
        limits = {"at_least": 1, "at_most": MOST_IN_A_POOL}
        sizes = (
            [whole("env.servers", servers, **limits)] * stations
            if is_one
            else each(whole, "env.servers", servers, **limits)
        )
        if len(sizes) != stations:
            raise InputError(
                f"env.servers has {len(sizes)} entries: give one for all stations, or {stations}, one each."
            )
        pools = np.array(sizes)
        load = self.load if pools.max() == 1 else _loads(self.service_rate * pools[:, None], self.flow)
        return replace(self, servers=pools, load=load)


def _vector(key: str, values: Any, classes: int) -> list[float]:
    checked = each(number, key, values, at_least=0)
    if len(checked) != classes:
        raise InputError(
            f"{key} has {len(checked)} entries: give {classes}, one for each class in env.arrival_rate."
        )
    return checked


def _rows(key: str, values: Any, classes: int, things: str, most: int) -> Array:
    """A matrix. A flat list is its only row."""
    rows = each(lambda _, row: row, key, values)
    if rows and not any(isinstance(row, Sized) and not isinstance(row, str) for row in rows):
        return np.array([_vector(key, rows, classes)])
    require_at_most(key, len(rows), things, most)
    return np.array(each(_vector, key, rows, classes=classes)).reshape(-1, classes)


def analyse(arrival_rate: Any, service_rate: Any, routing: Any, holding_cost: Any) -> Traffic:
    arrivals = np.array(each(number, "env.arrival_rate", arrival_rate, at_least=0))
    if not arrivals.any():
        raise InputError("env.arrival_rate has no positive entry: give at least one class some jobs.")
    classes = len(arrivals)
    require_at_most("env.arrival_rate", classes, "classes", MOST_CLASSES)
    service = _rows("env.service_rate", service_rate, classes, "servers", MOST_SERVERS)
    costs = (
        np.ones(classes)
        if holding_cost is None
        else np.array(_vector("env.holding_cost", holding_cost, classes))
    )
    moves = np.zeros((classes, classes))
    if routing is not None:
        moves = _rows("env.routing", routing, classes, "rows", MOST_CLASSES)
        require_at_most("env.routing", int(np.count_nonzero(moves)), "positive chances", MOST_ROUTES)
    if len(moves) != classes:
        raise InputError(f"env.routing has {len(moves)} rows: give {classes}, one a class.")
    for row in np.flatnonzero(moves.sum(axis=1) > 1 + 1e-9):
        raise InputError(
            f"env.routing[{row}] sums to {moves[row].sum():g}: give chances that sum to at most 1."
        )
    if np.abs(np.linalg.eigvals(moves)).max() > 1 - 1e-9:
        raise InputError(
            "env.routing has a loop that jobs never leave: make one of its rows sum to less than 1."
        )
    for kind in np.flatnonzero(~service.any(axis=0)):
        raise InputError(f"No server can serve class {kind}: give it a positive rate in env.service_rate.")
    flow = np.linalg.solve(np.eye(classes) - moves.T, arrivals)
    return Traffic(arrivals, service, moves, costs, flow, _loads(service, flow))


def _loads(service: Array, flow: Array) -> Array:
    if ((service > 0).sum(axis=0) == 1).all():
        return np.asarray((service > 0) @ (flow / service.sum(axis=0)))
    from scipy import sparse
    from scipy.optimize import linprog

    # Minimise the largest load, over each server's shares of time for each class.
    servers, classes = service.shape
    served = sparse.hstack([*map(sparse.diags_array, service), sparse.coo_array((classes, 1))])
    busy = sparse.hstack(
        [sparse.kron(sparse.eye_array(servers), np.ones((1, classes))), -np.ones((servers, 1))]
    )
    plan = linprog(np.append(np.zeros(service.size), 1), busy, np.zeros(servers), served, flow)
    if plan.x is None:
        raise InputError(
            "The rates in env.service_rate and env.arrival_rate lie too far apart: check their units."
        )
    loads = (plan.x[:-1].reshape(service.shape) * (service > 0)).sum(axis=1)
    # A server that only happens to be filled up to the bound must not be blamed as the bottleneck.
    return np.asarray(loads * np.where(plan.ineqlin.marginals < -1e-9, 1.0, 1 - 1e-6))
