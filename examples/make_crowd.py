"""Writes crowd_tracks.csv: made-up pedestrians who cross a 14 x 9 m square for three minutes."""

from pathlib import Path

import numpy as np

rng = np.random.default_rng(0)
lines = ["id,t,x,y"]
for person, enters in enumerate(np.sort(rng.uniform(0, 180, 90))):
    side, speed = rng.choice([-1, 1]), rng.uniform(0.9, 1.6)
    times = np.arange(0, 14 / speed, 0.5)
    share = times * speed / 14
    y = np.interp(share, [0, 1], rng.uniform(-4, 4, 2)) + rng.normal(0, 0.5) * np.sin(rng.uniform(2, 7) * share)
    rows = zip(enters + times, side * (14 * share - 7), y, strict=True)
    lines += [f"{person},{t:.2f},{x:.2f},{y:.2f}" for t, x, y in rows]
Path("crowd_tracks.csv").write_text("\n".join(lines) + "\n")
