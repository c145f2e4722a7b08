"""Experiments that compare predictors: what is shown to them, how they are scored, and the plot."""
