"""Train a policy: the same as `pgtrain train`. Try `python train.py --help`."""

import sys

from pgtrain.cli.main import program

if __name__ == "__main__":
    del sys.path[0]  # Here envs/ and models/ would hide those in the user's own folder.
    program("train")
