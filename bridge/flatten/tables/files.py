"""Tables on file: the standard library's text format, CSV, and MATLAB's formats up to version 7."""

import io
import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from bridge import consulted
from bridge.diagnostics import listed
from bridge.flatten.faults import Mistake
from bridge.flatten.instances import Scope
from bridge.model.formula import Numbers

_HEADER = re.compile(r"^[ \t]*(?:double|float)[ \t]+(\w+)[ \t]*\([ \t]*(\d+)[ \t]*,[ \t]*(\d+)[ \t]*\)", re.M)


def located(name: str, scope: Scope, beside: Path) -> Path:
    """A `modelica://` name is inside a library. Any other is looked for from here, then from `beside`."""
    scheme, _, rest = name.partition("://")
    if scheme.lower() == "modelica" and rest:
        package, _, inside = unquote(rest).partition("/")
        first, *parts = package.split(".")
        if (library := scope.top.find(first)) is None:
            raise Mistake(f"there is no library {first} for {name}", None, "Name its folder with `-L`.")
        return Path(library.definition.at.position.file).parent.joinpath(*parts, inside)
    path = Path(unquote(rest) if scheme.lower() == "file" and rest else name)
    return path if consulted.exists(path) or not consulted.exists(beside / path) else beside / path


def read_table(path: Path, name: str, delimiter: str, header_lines: int) -> Numbers:
    try:
        if not consulted.is_file(path):
            raise ValueError("there is no such file")
        file = io.BytesIO(consulted.content(path))
        if path.suffix.lower() == ".mat":
            return _from_matlab(file, name)
        text = io.TextIOWrapper(file, "utf-8-sig", "replace").read()
        if path.suffix.lower() == ".csv":
            return _from_csv(text.splitlines()[max(header_lines, 0) :], delimiter)
        return _from_text(text, name)
    except (OSError, ValueError) as error:
        raise Mistake(
            f"cannot read the table {name} from {path}: {getattr(error, 'strerror', None) or error}",
            None,
            "A table on file is read when the model is translated. Check `fileName` and `tableName`.",
        ) from None


def _from_csv(lines: list[str], delimiter: str) -> Numbers:
    rows = [
        [float(word) for word in line.strip().rstrip(delimiter).split(delimiter.strip() or None)]
        for line in lines
        if line.strip()
    ]
    if len({len(row) for row in rows}) != 1:
        raise ValueError("its rows differ in length" if rows else "it has no rows")
    return np.array(rows)


def _from_text(text: str, name: str) -> Numbers:
    if not text.startswith("#1"):
        raise ValueError("its first line is not `#1`")
    _, *parts = _HEADER.split(re.sub(r"#.*", "", text))
    names = parts[::4]
    if name not in names:
        raise ValueError(f"it has {listed(names) or 'no tables'}")
    rows, columns, body = parts[4 * names.index(name) + 1 :][:3]
    words = re.findall(r"[^\s,;]+", body)
    if len(words) != int(rows) * int(columns):
        raise ValueError(f"it has {len(words)} numbers, not {rows} rows of {columns}")
    return np.array([float(word) for word in words]).reshape(int(rows), int(columns))


def _from_matlab(file: io.BytesIO, name: str) -> Numbers:
    from scipy.io import loadmat

    first, *fields = name.split(".")
    try:
        found = loadmat(file, variable_names=[first])[first]
        for field in fields:
            found = found[field].item()
        table: Numbers = np.asarray(found).astype(float, casting="same_kind")
    except KeyError:
        raise ValueError("it has no such matrix") from None
    except Exception as error:  # SciPy's reader has no one kind of error for a damaged file.
        raise ValueError(f"it is no matrix in a MAT file of version 4 to 7 ({error})") from None
    if table.ndim != 2:
        raise ValueError("it is not a matrix")
    return table
