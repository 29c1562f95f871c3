"""A fixture that validates every FMU that a test builds, also in a subprocess: all pass through the cache."""

import zipfile

import pytest

from bridge.resources import cache_folder

# FMPy parses each name with a general parser, at some milliseconds apiece.
_LARGEST_DESCRIPTION_FOR_NAMES = 200_000

_validated = set()


def problems_of(fmu):
    from fmpy import read_model_description
    from fmpy.validation import validate_fmu

    with zipfile.ZipFile(fmu) as archive:
        if archive.getinfo("modelDescription.xml").file_size <= _LARGEST_DESCRIPTION_FOR_NAMES:
            return validate_fmu(str(fmu))
    read_model_description(str(fmu), validate=True, validate_model_structure=True)
    return []


@pytest.fixture(autouse=True)
def validate_new_fmus():
    shelf = cache_folder() / "fmus"
    yield
    # A folder with a leading dot is another worker's build in progress.
    for fmu in set(shelf.glob("[!.]*/*.fmu")) - _validated:
        _validated.add(fmu)
        # The mark spares other workers, and later runs on a kept cache, the same work.
        mark = shelf.with_name(f"validated-{fmu.parent.name}")
        if not mark.exists():
            assert problems_of(fmu) == []
            mark.touch()
