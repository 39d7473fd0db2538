import pytest

from tests.global_ctl.service.sites import Site


@pytest.fixture
def site(tmp_path):
    made = []

    def make(update, store=tmp_path / "store.db", **keys):
        made.append(Site(update, store, **keys))
        return made[-1]

    yield make
    made[-1].crash_controller()
