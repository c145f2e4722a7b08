"""`koopman-learned`: a lifting that was learned beforehand, and a linear operator. Start reading at `predictor`."""
