"""The state of many worlds, and the kernels that step it."""
