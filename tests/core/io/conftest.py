import pytest

import wdrl_gym as wdrl


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, *columns, saved_as="utf-8", **options):
        (tmp_path / "log.csv").write_bytes(text.encode(saved_as))
        return wdrl.read_samples(tmp_path / "log.csv", *columns, **options)

    return write_and_read
