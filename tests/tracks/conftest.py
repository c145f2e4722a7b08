import pytest

from kswarm_env.tracks import TrackOptions, read_tracks


@pytest.fixture
def save(tmp_path):
    def save(content):
        path = tmp_path / "walk.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def read(save):
    """Reads text or bytes as a file, into {id: [(t, x, y, z), ...]}."""

    def read(content, **options):
        return {
            track.id: [(t, *place) for t, place in zip(track.times, track.positions.round(9).tolist(), strict=True)]
            for track in read_tracks(save(content), TrackOptions(**options))
        }

    return read
