"""What a launcher such as torchrun or Slurm has said about this process. It imports nothing heavy."""

import os
import re

FIRST_SPECIAL_STEP = 0xFFFFFFF0
"""From here up, Slurm's step numbers stand for a batch script or the shell of salloc."""
PORTS = range(15_000, 32_000)
"""Below those that the system hands out."""


def variable(*names: str) -> int | None:
    texts = (os.environ.get(name, "") for name in names)
    return next((int(text) for text in texts if text.isdecimal()), None)


def _torchrun_shape() -> dict[str, int]:
    if (local := variable("LOCAL_WORLD_SIZE")) and (total := variable("WORLD_SIZE")):
        return {"devices": local, "num_nodes": total // local}
    return {}


def _has_a_terminal() -> bool:
    try:
        os.close(os.open(os.ctermid(), os.O_RDONLY))
    except (AttributeError, OSError):
        return False
    return True


def _is_typed_in_a_shell() -> bool:
    """`srun --pty bash` is a step too, but its other tasks do not run what is typed there."""
    if variable("SLURM_TASK_PID") == os.getpid():
        return False
    # A step that is started from that shell inherits the variable, but not the terminal.
    return os.environ.get("SLURM_JOB_NAME") == "bash" or (
        "SLURM_PTY_PORT" in os.environ and _has_a_terminal()
    )


def srun_tasks() -> int:
    """How many ranks srun has started, if this is one of several, or else 0.

    sbatch and salloc set SLURM_NTASKS too, though they start one process. Only srun sets SLURM_STEP_ID.
    """
    step = variable("SLURM_STEP_ID")
    if step is None or step >= FIRST_SPECIAL_STEP or _torchrun_shape() or _is_typed_in_a_shell():
        return 0
    tasks = variable("SLURM_STEP_NUM_TASKS", "SLURM_NTASKS") or 1
    return tasks if tasks > 1 else 0


def _srun_nodes() -> int:
    return variable("SLURM_STEP_NUM_NODES", "SLURM_NNODES") or 1


def srun_address() -> str:
    """The first host of a list such as `node[07-09,12],big`."""
    if _srun_nodes() == 1:
        return "127.0.0.1"
    hosts = os.environ.get("SLURM_STEP_NODELIST") or os.environ.get("SLURM_NODELIST", "127.0.0.1")
    return re.sub(r"\[(\d+)[^]]*]", r"\1", hosts).partition(",")[0]


def srun_port() -> int:
    """Steps and jobs that run side by side get different ones."""
    return PORTS[((variable("SLURM_JOB_ID") or 0) * 61 + (variable("SLURM_STEP_ID") or 0)) % len(PORTS)]


def launched_shape() -> dict[str, int]:
    """`devices` and `num_nodes`, if a launcher has started every rank already."""
    if not (tasks := srun_tasks()):
        return _torchrun_shape()
    # Lightning cannot describe nodes with different numbers of tasks, so those count as one.
    is_even = tasks % _srun_nodes() == 0 and "," not in os.environ.get("SLURM_STEP_TASKS_PER_NODE", "")
    nodes = _srun_nodes() if is_even else 1
    return {"devices": tasks // nodes, "num_nodes": nodes}


def is_launched() -> bool:
    return "LOCAL_RANK" in os.environ or bool(srun_tasks())


def is_first_rank() -> bool:
    if srun_tasks():
        return not variable("SLURM_PROCID")
    if _torchrun_shape() and "RANK" in os.environ:
        return not variable("RANK")
    return not any(map(variable, ("RANK", "LOCAL_RANK", "NODE_RANK")))
