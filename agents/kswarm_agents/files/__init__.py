"""The files that hold trained policies. None is unpickled, and none needs torch."""
