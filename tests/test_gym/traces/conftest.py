import pytest

from aoi_gym.traces import read_trace


@pytest.fixture
def read(tmp_path):
    def run(text, codec="utf-8", **options):
        path = tmp_path / "log.csv"
        path.write_bytes(text if isinstance(text, bytes) else text.encode(codec))
        return read_trace(path, **options)

    return run
