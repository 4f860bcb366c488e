"""Train on maintenance.py, export the policy, and use it without pgtrain. It needs pgtrain[onnx].

onnxruntime sends usage reports unless ORT_DISABLE_TELEMETRY=1 is set.
"""

import csv
import subprocess
import sys
from pathlib import Path

import numpy as np
import onnxruntime
from maintenance import Machine
from pgtrain.models.table import Table

import pgtrain
from pgtrain.estimators import Exact

pgtrain.train(Machine(), Table(Machine().spaces), Exact(), out="runs/machine")
folder = Path("runs/exported").absolute()
arguments = [
    f"checkpoint={Path('runs/machine').absolute()}",
    "env._target_=maintenance.Machine",
    f"out={folder}",
]
subprocess.run([sys.executable, "-m", "pgtrain", "export", *arguments], cwd=Path(__file__).parent, check=True)

with (folder / "policy.csv").open(encoding="utf-8-sig") as file:
    print("table", *(row["action"] for row in csv.DictReader(file)))

wear = np.arange(9, dtype=np.float32)[:, None]
mask = np.hstack([wear < 8, wear >= 0])
(actions,) = onnxruntime.InferenceSession(folder / "policy.onnx").run(["action"], {"obs": wear, "mask": mask})
print("graph", *(Machine.action_names[action] for action in actions))
