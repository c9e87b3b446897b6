from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session")
def shared_data():
    """Real data made by other people, kept beside the checkout and never in it."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real data sets are not beside this checkout, in ../shared/data")
    return folder


@pytest.fixture(scope="session")
def sample_stacks():
    return ROOT / "sample_stacks"


@pytest.fixture(autouse=True)
def private_profiles(tmp_path_factory, monkeypatch):
    """Keep named sensor profiles out of the user's own folder."""
    monkeypatch.setenv("HDRSENSE_PROFILES", str(tmp_path_factory.mktemp("profiles")))
