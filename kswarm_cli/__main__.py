"""Lets `python -m kswarm_cli` stand for `kswarm`."""

import sys

from kswarm_cli.main import main

if __name__ == "__main__":
    sys.exit(main())
