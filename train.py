"""Train a policy: the same as `pgtrain train`. Try `python train.py --help`."""

import sys

from pgtrain.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
