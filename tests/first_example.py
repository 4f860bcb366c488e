"""Run the README's first example in the working folder, and read its rows back from W&B's offline file.

`.ci/check-wheel` runs this as a script, on the newest dependencies.
"""

import csv
import re
import subprocess
from pathlib import Path

from wandb_files import history

readme = (Path(__file__).parent.parent / "README.md").read_text(encoding="utf-8")
name, source = re.search(r"`(\w+\.py)`:\s+```python\n(.*?)```", readme, re.DOTALL).groups()
command = re.search(r"^pgtrain train .*", readme, re.MULTILINE)[0]
Path(name).write_text(source, encoding="utf-8")
subprocess.run(command, shell=True, check=True)

(run,) = Path("runs").iterdir()
with (run / "metrics.csv").open() as file:
    written = [{key: float(cell) for key, cell in row.items() if cell} for row in csv.DictReader(file)]
logged = history(run)
assert len(logged) == len(written) > 1, f"W&B has {len(logged)} of {len(written)} rows."
for row, sent in zip(written, logged, strict=True):
    assert row.pop("step") == sent["trainer/global_step"]
    assert row.items() <= sent.items(), f"W&B has {sent}, and metrics.csv {row}."
assert (run / "curve.png").stat().st_size
print(f"W&B's offline file holds all {len(logged)} rows.")
