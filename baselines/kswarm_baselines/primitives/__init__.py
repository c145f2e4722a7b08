"""Motion primitives, scored against forecasts: what the observation `predictive` and our network are made of."""
