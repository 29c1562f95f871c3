"""Where the shipped folders and the cache are."""

import os
from pathlib import Path

import platformdirs

_PACKAGE = Path(__file__).resolve().parent
_DATA = _PACKAGE / "_data" if (_PACKAGE / "_data").is_dir() else _PACKAGE.parent

FMU_TEMPLATES = _DATA / "fmu_templates"
MODELICA_LIB = _DATA / "modelica_lib"


def cache_folder() -> Path:
    """`MOBRIDGE_CACHE`, or else the user's cache folder on this system."""
    chosen = os.environ.get("MOBRIDGE_CACHE")
    return Path(chosen).absolute() if chosen else platformdirs.user_cache_path("mobridge", appauthor=False)


def openmodelica_libraries() -> Path:
    """Where OpenModelica's package manager installs a user's libraries."""
    home = os.environ.get("APPDATA") if os.name == "nt" else None
    return Path(home or os.path.expanduser("~"), ".openmodelica", "libraries")
