"""The per-step recursion on the admission link, against C and against eager torch."""

import random
import subprocess
import tempfile
import time
from pathlib import Path

import torch

from benchmarks.common import side_by_side, speed

STEPS = 100_000_000


def eager_torch(steps: int = 30_000) -> float:
    """The same recursion with one autograd call a decision."""
    theta, trace = torch.full((3,), 8.0, requires_grad=True), torch.zeros(3)
    calls, average = [0, 0, 0], 0.0
    started = time.perf_counter()
    for step in range(steps):
        trace *= 0.99 if sum(calls) else 0.0
        rates = [1.8, 1.6, 1.4, 0.6 * calls[0], 0.5 * calls[1], 0.4 * calls[2]]
        event, reward = random.choices(range(7), [*rates, max(10.8 - sum(rates), 0)])[0], 0.0
        if event < 3 and sum(calls) < 10:
            decision = torch.distributions.Bernoulli(logits=1.5 * (theta[event] - sum(calls)))
            accept = decision.sample()
            trace += torch.autograd.grad(decision.log_prob(accept), theta)[0]
            calls[event] += int(accept)
            reward = (1, 2, 4)[event] * int(accept)
        elif 3 <= event < 6:
            calls[event - 3] -= 1
        move = 0.01 * 1e5 / (1e5 + step) * (reward - average)
        theta.data += move * trace
        average += 0.1 * move
    return steps / (time.perf_counter() - started)


def main() -> None:
    def papers_rule() -> float:
        return speed("experiment=admission_discounted", f"steps={STEPS}")

    with tempfile.TemporaryDirectory() as folder:
        source, program = Path(__file__).with_name("admission.c"), Path(folder, "admission")
        subprocess.run(["cc", "-O3", "-march=native", source, "-o", program, "-lm"], check=True)

        def c_loop() -> float:
            return STEPS / float(subprocess.check_output([program, str(STEPS)]).split()[0])

        side_by_side("the papers' rule against C", papers_rule, c_loop)
        side_by_side("the default rule against C", lambda: speed(f"steps={STEPS}"), c_loop)
    side_by_side("the papers' rule against eager torch", papers_rule, eager_torch, rounds=3)
