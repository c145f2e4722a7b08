"""`kswarm run`."""

from pathlib import Path

import click
import numpy as np

from kswarm_cli.printing import print_table, progress_bar
from kswarm_env.errors import KSwarmError
from kswarm_env.evaluation.episode import Recording, record_episode, save_recording
from kswarm_env.evaluation.outcomes import UavMetrics
from kswarm_env.evaluation.run_folder import check_folder, claim_folder, describe_run
from kswarm_env.inputs.files import check_writable
from kswarm_env.scenario import load_scenario
from kswarm_env.shards.head_start import head_start

_MAX_ROWS, _WORST_ROWS = 16, 10
_HEADER = ("UAV", "outcome", "to goal (s)", "least to obstacle (m)", "least to UAV (m)", "path (m)")


@click.command("run")
@click.option("--scenario", default="clutter", help="A name or a TOML file, then any ,key=value overrides.")
@click.option("--policy", default="smpc", help="A name, a checkpoint or module:attr, then any ,key=value settings.")
@click.option("--seed", default=0, help="The episode's seed.")
@click.option("--out", type=click.Path(file_okay=False, path_type=Path), required=True, help="The folder to write.")
@click.option("--figures/--no-figures", default=True, help="Draw paths, snapshots and distances.")
@click.option("--figure-format", type=click.Choice(["png", "pdf", "svg"]), default="png", help="Their file type.")
@click.option(
    "--video",
    is_flag=False,
    flag_value="gif",
    metavar="[gif|mp4|FILE]",
    help="Also write a video: episode.gif (if no value is given) or episode.mp4 in the folder, or the file named.",
)
def command(
    scenario: str, policy: str, seed: int, out: Path, figures: bool, figure_format: str, video: str | None
) -> None:
    """Fly one episode, and store its motion, metrics and figures."""
    loaded = load_scenario(scenario)
    run = describe_run(loaded, policy, seed)
    check_folder(out, run)
    video_path = None if video is None else _video_path(video, out)
    with head_start(loaded, policy, seed), progress_bar("flying") as advance:
        recording = record_episode(loaded, policy, seed, intentions=video is not None, on_progress=advance)
    claim_folder(out, run, recording.episode)
    save_recording(recording, out)
    # Titles give the scenario as it was typed, overrides and all.
    recording = recording._replace(episode=recording.episode._replace(scenario=scenario))
    _print_summary(recording)
    pictures = _draw(recording, out, figure_format if figures else None, video_path) if figures or video else []
    names = ", ".join(["episode.npz", "metrics.json", *(path.name for path in pictures if path.parent == out)])
    click.echo(f"\nWrote {out}: {names}" + "".join(f"; and {path}" for path in pictures if path.parent != out))


def _video_path(video: str, out: Path) -> Path:
    from kswarm_env.rendering.video import check_video

    path = out / f"episode.{video.lower()}" if video.lower() in ("gif", "mp4") else Path(video)
    check_video(path)
    check_writable(path.parent)
    if path.is_dir():
        raise KSwarmError(f"cannot write the video: {path} is a folder")
    return path


def _draw(recording: Recording, out: Path, figure_format: str | None, video: Path | None) -> list[Path]:
    from kswarm_env.rendering.distances import find_encounters
    from kswarm_env.rendering.figures import write_figures
    from kswarm_env.rendering.video import write_video

    encounters, paths = find_encounters(recording.episode), []
    if figure_format:
        paths += write_figures(recording.episode, out, recording.upper_bound, encounters, figure_format)
    if video:
        with progress_bar("filming") as advance:
            write_video(recording, video, encounters, advance)
        paths.append(video)
    return paths


def _print_summary(recording: Recording) -> None:
    episode, uavs = recording.episode, recording.outcome.uavs
    count, steps = len(uavs.success), recording.outcome.steps
    click.echo(f"{episode.policy} on {episode.scenario}, seed {episode.seed}: {steps * episode.dt:.6g} s")
    if recording.upper_bound:
        click.echo("UPPER BOUND: this policy is shown the obstacles' true future, so it is no fair rival.")
    click.echo(
        f"{uavs.success.sum():,} of {count:,} UAVs succeeded; {uavs.collided.sum():,} collided, "
        f"{(~uavs.reached).sum():,} did not arrive."
    )
    if not np.isnan(uavs.throughput).any():
        click.echo(f"They reached {uavs.goals_reached.sum():,} goals: {uavs.throughput.mean():.2f} a UAV and minute.")
    if not np.isnan(uavs.tracking_error).any():
        click.echo(f"Their mean distance from their moving goals was {uavs.tracking_error.mean():.3f} m.")
    click.echo()
    shown = np.arange(count)
    if count > _MAX_ROWS:
        least = np.fmin(uavs.min_obstacle_distance, uavs.min_uav_distance)
        shown = np.lexsort((least, uavs.success, ~uavs.collided))[:_WORST_ROWS]
    print_table(_HEADER, (_row(uavs, uav) for uav in shown.tolist()), labels=2)
    if count > len(shown):
        click.echo(f"These are the worst {len(shown)}; metrics.json has all {count:,}.")


def _row(uavs: UavMetrics, uav: int) -> list[str]:
    faults = {
        "hit obstacle": uavs.hit_obstacle[uav],
        "hit UAV": uavs.hit_uav[uav],
        "hit wall": uavs.hit_wall[uav],
        "stuck": uavs.stuck[uav],
        "not home": not uavs.reached[uav] and not uavs.stuck[uav],
    }
    figures = [
        (uavs.time_to_goal, 1),
        (uavs.min_obstacle_distance, 3),
        (uavs.min_uav_distance, 3),
        (uavs.path_length, 2),
    ]
    outcome = ", ".join(name for name, found in faults.items() if found) or "success"
    return [str(uav), outcome, *("-" if np.isnan(each[uav]) else f"{each[uav]:.{digits}f}" for each, digits in figures)]
