"""Fixtures that validate every FMU that a test builds, also in a subprocess.

All builds pass through the cache, so the session gets a cache of its own and looks at what appears there.
"""

import zipfile
from contextlib import suppress

import pytest

from bridge.resources import cache_folder

# FMPy parses each name with a general parser, at some milliseconds apiece.
_LARGEST_DESCRIPTION_FOR_NAMES = 200_000


def problems_of(fmu):
    from fmpy import read_model_description
    from fmpy.validation import validate_fmu

    with zipfile.ZipFile(fmu) as archive:
        if archive.getinfo("modelDescription.xml").file_size <= _LARGEST_DESCRIPTION_FOR_NAMES:
            return validate_fmu(str(fmu))
    read_model_description(str(fmu), validate=True, validate_model_structure=True)
    return []


@pytest.fixture(scope="session", autouse=True)
def session_cache(tmp_path_factory):
    """Shares the compiled runtime with the user's cache, where links are allowed."""
    folder, runtime = tmp_path_factory.mktemp("cache"), cache_folder() / "runtime"
    with suppress(OSError):
        runtime.mkdir(parents=True, exist_ok=True)
        (folder / "runtime").symlink_to(runtime)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MOBRIDGE_CACHE", str(folder))
        yield folder, set()


@pytest.fixture(autouse=True)
def validate_new_fmus(session_cache):
    yield
    folder, seen = session_cache
    for fmu in set(folder.glob("fmus/*/*.fmu")) - seen:
        seen.add(fmu)
        assert problems_of(fmu) == []
