"""What a launcher such as torchrun or Slurm has said about this process. It imports nothing heavy."""

import os


def _variable(*names: str) -> int | None:
    return next((int(os.environ[name]) for name in names if name in os.environ), None)


def _in_slurm_step() -> bool:
    """As Lightning tells it: a shell inside an allocation is no task of a job."""
    return "SLURM_NTASKS" in os.environ and os.environ.get("SLURM_JOB_NAME") not in ("bash", "interactive")


def launched_shape() -> dict[str, int]:
    """`devices` and `num_nodes`, if a launcher has started every rank already."""
    if (local := _variable("LOCAL_WORLD_SIZE")) and (total := _variable("WORLD_SIZE")):
        return {"devices": local, "num_nodes": total // local}
    if _in_slurm_step() and (tasks := _variable("SLURM_NTASKS") or 1) > 1:
        nodes = _variable("SLURM_NNODES") or 1
        return {"devices": tasks // nodes, "num_nodes": nodes}
    return {}


def is_launched() -> bool:
    return "LOCAL_RANK" in os.environ or _in_slurm_step()


def is_first_rank() -> bool:
    names = ("RANK", "LOCAL_RANK", "NODE_RANK", *["SLURM_PROCID"] * _in_slurm_step())
    return not any(map(_variable, names))
