"""How obstacles move: a file per motion, listed in `registry`."""
