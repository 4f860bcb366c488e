"""Backpropagation through the depot, written by hand in eager torch, as a user of PyTorch would."""

import time

import torch
from ladder import climb
from torch import nn
from torch.nn.functional import silu

STORES, PATHS, WINDOW, RESTARTS = 50, 16, 24, 0.3
MEAN = 2.5 + 5 * (torch.arange(STORES) * 0.618 % 1)
DEVIATION = MEAN * (0.25 + 0.25 * (torch.arange(STORES) * 0.414 % 1))
FIXED = torch.stack([MEAN - 5, 2 * (DEVIATION - 2)], -1) / 1.5


def mlp(inputs, outputs):
    last = nn.Linear(16, outputs)
    last.weight.data *= 0.1
    return nn.Sequential(nn.Linear(inputs, 16), nn.SiLU(), last)


def start(paths):
    return MEAN[:, None].repeat(paths, 1, 2), MEAN.sum().repeat(paths, 3)


def play(networks, stores, depot, steps):
    """The mean cost of a step, and the states after the last."""
    (each, sharing, ordering), total = networks, 0
    for _ in range(steps):
        own = silu(each(torch.cat([(stores - 6) / 3, FIXED.expand(len(stores), -1, -1)], -1)))
        whole = torch.cat([own.mean(1), depot / STORES - 5], -1)
        shares = sharing(torch.cat([own, whole[:, None].expand(-1, STORES, -1)], -1))[..., 0].softmax(-1)
        left = stores[..., 0] - (MEAN + DEVIATION * torch.randn(len(stores), STORES))
        total = total + (left.relu() + 9 * (-left).relu()).sum(1)
        stores = torch.stack([left + stores[..., 1], shares * depot[:, :1]], -1)
        depot = torch.cat([depot[:, 1:], 10 * STORES * ordering(whole).sigmoid()], 1)
    return total.mean() / steps, stores.detach(), depot.detach()


def run(seed, updates, rate):
    torch.manual_seed(seed)
    networks = nn.ModuleList([mlp(4, 16), mlp(35, 1), mlp(19, 1)])
    adam, (stores, depot) = torch.optim.Adam(networks.parameters(), rate, fused=True), start(PATHS)
    began = time.perf_counter()
    for update in range(updates):
        again = torch.rand(PATHS) < RESTARTS
        stores[again], depot[again] = start(int(again.sum()))
        cost, stores, depot = play(networks, stores, depot, WINDOW)
        adam.param_groups[0]["lr"] = rate * min(1, 2 * (1 - update / updates))
        adam.zero_grad()
        (cost / STORES).backward()
        nn.utils.clip_grad_norm_(networks.parameters(), 1.0)
        adam.step()
    seconds = time.perf_counter() - began
    with torch.no_grad():
        cost = play(networks, *play(networks, *start(256), 50)[1:], 400)[0]
    return {"seconds": seconds, "steps": updates * PATHS * WINDOW, "cost": float(cost)}


if __name__ == "__main__":
    torch.set_num_threads(1)
    climb(run)
