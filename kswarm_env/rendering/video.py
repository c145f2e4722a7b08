"""A recorded episode as a GIF or an MP4."""

import contextlib
import itertools
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from PIL import Image, ImageColor

from kswarm_env.errors import KSwarmError
from kswarm_env.evaluation.episode import Recording
from kswarm_env.inputs.files import replacing
from kswarm_env.rendering import style
from kswarm_env.rendering.canvas import tint
from kswarm_env.rendering.distances import Encounters, find_encounters
from kswarm_env.rendering.painter import Painter
from kswarm_env.rendering.scene import Scene, around_action, arrivals, goals_reached, stride_of, usual_radius

FRAME_RATE = 20  # a second
_MAX_FRAMES = 400
_LAST_FRAME_HELD = 20  # frames


def check_video(path: Path) -> None:
    """Refuse a video that could not be encoded."""
    if path.suffix.lower() not in (".gif", ".mp4"):
        raise KSwarmError(f"a video is a .gif or an .mp4 file, not {str(path)!r}")
    if path.suffix.lower() == ".mp4" and not shutil.which("ffmpeg"):
        raise KSwarmError("an MP4 needs ffmpeg on the PATH; install it, or ask for a GIF")


def write_video(
    recording: Recording,
    path: Path,
    encounters: Encounters | None = None,
    on_progress: Callable[[int, int], None] | None = None,
) -> None:
    """Write a GIF or an MP4, by the path's suffix. `on_progress` is told (frames done, frames in all)."""
    check_video(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    frames = _frames(recording, encounters or find_encounters(recording.episode), on_progress)
    with replacing(path) as draft:
        (encode_gif if path.suffix.lower() == ".gif" else _encode_mp4)(frames, draft)


def _frames(
    recording: Recording, encounters: Encounters, on_progress: Callable[[int, int], None] | None
) -> Iterator[Image.Image]:
    episode, last = recording.episode, len(recording.episode.actions)
    stride = stride_of(episode, _MAX_FRAMES)
    # What must survive the shortening of a long title comes last.
    pace = "UPPER BOUND" if recording.upper_bound else f"{stride * episode.dt * FRAME_RATE:.3g}x speed"
    title = f"{episode.policy} on {episode.scenario}, seed {episode.seed}, {pace}"
    box = around_action(episode)
    painter = Painter(title, episode.bounds, box, episode.planar, usual_radius(episode.radii), episode.goal_tolerance)
    touching, reached, follow = encounters.touching(), arrivals(episode), encounters.closest_call()[1]
    collided, steps = np.logical_or.accumulate(touching), [*range(0, last, stride), last]
    counts = goals_reached(episode, collided)
    for done, step in enumerate(steps, 1):
        scene = Scene(
            time=step * episode.dt,
            poses=episode.poses[step],
            goals=episode.goals_at(step),
            obstacles=episode.obstacles[step],
            obstacle_radii=episode.obstacle_radii,
            trails=episode.poses[steps[:done], :, :3],
            reached=reached[step],
            collided=collided[step],
            touching=touching[max(0, step - stride + 1) : step + 1].max(axis=0),
            intentions=recording.intentions[step] if step < len(recording.intentions) else None,
            walls=episode.walls,
            uav_radii=episode.uav_radii,
            ground=episode.ground,
            goals_reached=int(counts[step]) if episode.renew else None,
        )
        yield painter.paint(scene, follow)
        if on_progress:
            on_progress(done, len(steps))


def _palette() -> Image.Image:
    """Return a few tints of each colour. With one palette, what does not move costs nothing from frame to frame."""
    colours = (*style.UAV_COLOURS, style.COLLISION, style.OBSTACLE, style.FORECAST, style.INK)
    tints = [tint(colour, strength) for colour in colours for strength in (0.35, 0.65, 1.0)]
    shades = (style.FLOOR, style.BEYOND_WALLS, style.GRID, *tints, style.WALL, style.PALE_WALL)
    palette = Image.new("P", (1, 1))
    palette.putpalette([part for shade in shades for part in ImageColor.getrgb(shade)])
    return palette


def encode_gif(frames: Iterator[Image.Image], path: Path, seconds_each: float = 1 / FRAME_RATE) -> None:
    """Write the frames of a painter, and hold the last."""
    palette, each = _palette(), max(20, round(1000 * seconds_each))  # viewers slow down quicker ones
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    durations = [each] * len(rest) + [1000 * _LAST_FRAME_HELD // FRAME_RATE]
    first.save(path, "GIF", save_all=True, append_images=rest, duration=durations, loop=0, optimize=True)


def _encode_mp4(frames: Iterator[Image.Image], path: Path) -> None:
    first = next(frames)
    source = f"-f rawvideo -pix_fmt rgb24 -s {first.width}x{first.height} -r {FRAME_RATE} -i -"
    target = f"-vf tpad=stop={_LAST_FRAME_HELD}:stop_mode=clone -pix_fmt yuv420p -movflags +faststart -f mp4"
    command = ["ffmpeg", "-y", "-loglevel", "error", *source.split(), *target.split(), f"file:{path}"]
    with tempfile.TemporaryFile() as log:
        encoder = subprocess.Popen(command, stdin=subprocess.PIPE, stderr=log)
        assert encoder.stdin is not None
        with contextlib.suppress(BrokenPipeError), encoder:  # if it stops reading, its log says why
            for frame in itertools.chain([first], frames):
                encoder.stdin.write(frame.tobytes())
        if encoder.wait():
            log.seek(0)
            raise KSwarmError(f"ffmpeg could not write the video: {log.read().decode(errors='replace').strip():.300}")
