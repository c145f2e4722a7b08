"""What a map costs, on one thread: `python benchmarks/maps.py MAP.yaml`, for a ROS map of a building.

Beside the map itself, it is tiled ten times, and drawn with ten times the cells.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from PIL import Image
from timing import random_stepper, seconds_per_call

import kswarm_env
from kswarm_cli.printing import print_table
from kswarm_env.maps.ros import read_description

WORLDS, TURNS = 16, 5


def variants(path: Path, folder: Path) -> dict[str, Path]:
    about, files = read_description(path), {"the map": path}
    image, finer = Image.open(path.parent / about.image), 10**0.5
    larger = {
        "tiled 5 × 2": (Image.fromarray(np.tile(image, (5, 2))), about.resolution),
        "finer": (image.resize([round(finer * side) for side in image.size], Image.NEAREST), about.resolution / finer),
    }
    for index, (name, (picture, resolution)) in enumerate(larger.items()):
        picture.save(folder / f"{index}.pgm")
        files[name] = folder / f"{index}.yaml"
        files[name].write_text(
            about.model_copy(update={"image": f"{index}.pgm", "resolution": resolution}).model_dump_json()
        )
    return files


def main(path: str) -> None:
    kswarm_env.set_threads(1)
    rooms, rows = random_stepper(kswarm_env.BatchEnv("rooms", WORLDS)), []
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "tiny.map").write_text("height 1\nwidth 3\nmap\n..@")
        kswarm_env.BatchEnv({"num_uavs": 1, "map": Path(folder, "tiny.map")}).reset()  # loads the kernels
        for name, file in variants(Path(path), Path(folder)).items():
            started = time.process_time()
            scenario = kswarm_env.load_scenario("clutter", map=file)
            kswarm_env.BatchEnv(scenario).reset(seed=0)
            loading, step = time.process_time() - started, random_stepper(kswarm_env.BatchEnv(scenario, WORLDS))
            turns = [[seconds_per_call(each, 50, 1, time.process_time) for each in (step, rooms)] for _ in range(TURNS)]
            counts = scenario.map.read().grid.cells.size, scenario.num_walls
            rows.append(
                [
                    name,
                    *map("{:,}".format, counts),
                    f"{loading:.2f}",
                    f"{np.median(np.divide(*np.transpose(turns))):.1f}",
                ]
            )
    print_table(["", "cells", "boxes", "s to load and reset", "a step over one of rooms"], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
