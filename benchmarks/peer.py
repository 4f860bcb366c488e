"""Run a peer's script, in an environment of the peers' own."""

import subprocess
import sys
from pathlib import Path

SCRIPTS = Path(__file__).with_name("peers")
HOME = Path(__file__).parent.parent / ".venv-peers"


def peer_speed(script: str) -> float:
    """The last number that the script prints. The first call installs the peers."""
    python, requirements, stamp = HOME / "bin" / "python", SCRIPTS / "requirements.txt", HOME / ".installed"
    if not stamp.exists() or stamp.read_text() != requirements.read_text():
        subprocess.run([sys.executable, "-m", "venv", HOME], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", "-r", requirements], check=True)
        stamp.write_text(requirements.read_text())
    return float(subprocess.check_output([python, SCRIPTS / script]).split()[-1])
