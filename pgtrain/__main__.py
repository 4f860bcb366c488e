"""`python -m pgtrain`: the same as `pgtrain`."""

import sys

from pgtrain.cli.main import main

sys.exit(main())
