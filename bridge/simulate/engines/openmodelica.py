"""FMUs built by OpenModelica, from standard Modelica."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bridge.diagnostics import ModelError, UsageError, listed, warn
from bridge.export.fmu.cache import cached_folder, digest
from bridge.resources import openmodelica_libraries
from bridge.simulate.engines.omc import find_omc, quoted, run_script
from bridge.simulate.engines.rebuild import with_sound_solver
from bridge.simulate.fmi.description import FLOAT_TYPES, Description, Variable, read_description

_IDENTIFIER = r"(?:[A-Za-z_]\w*|'[^'\\\n]+')"
_NAME = re.compile(rf"{_IDENTIFIER}(\.{_IDENTIFIER})*", re.ASCII)
_LITERAL = re.compile(rf"[-+]?(\d+\.?\d*)([eE][-+]?\d+)?|{_NAME.pattern}", re.ASCII)
_EXPERIMENT = {
    "startTime": "StartTime",
    "stopTime": "StopTime",
    "tolerance": "Tolerance",
    "stepSize": "Interval",
}
_MOST_MESSAGE_LINES = 40
_LONGEST_MESSAGE_LINE = 300
# omc pastes the folder of a model into its C code as it is.
_BREAKS_C = re.compile(r'["\\\x00-\x1f]')


@dataclass(frozen=True)
class Source:
    """A class in `text`, or in a library if there is no text."""

    name: str | None
    text: str = ""
    file: Path | None = None
    """Where the text is from, for messages and for the files of a package."""
    libraries: tuple[Path, ...] = ()


def build_fmu(
    source: Source, values: Mapping[str, object], *, may_defer: bool
) -> tuple[Path, dict[str, object]]:
    """A cached FMI 2 FMU, and those of `values` that are left to set when it runs, if any `may_defer`."""
    plain = _cached(source, "")
    description = read_description(plain)
    modifiers, deferred = [], {}
    for name, value in values.items():
        places = description.names.find(name)
        if not places:
            message = f"cannot set `{name}`: {description.model_name} has no such variable"
            raise UsageError(message, None, *description.names.suggestion(name))
        variable = description.variables[places[0]]
        if may_defer and not _may_be_structural(variable):
            deferred[name] = value
        else:
            modifiers.append(_modifier(name, value, variable, len(places) > 1))
    built = _cached(source, _modification(modifiers, description)) if modifiers else plain
    return with_sound_solver(built, find_omc()), deferred


def _may_be_structural(variable: Variable) -> bool:
    is_real_parameter = variable.causality == "parameter" and variable.type in FLOAT_TYPES
    return not (variable.is_varying or is_real_parameter)


def _modifier(name: str, value: object, variable: Variable, is_array: bool) -> str:
    if not _NAME.fullmatch(name):
        raise UsageError(
            f"OpenModelica cannot build a value of `{name}` into an FMU", None, "Set the whole array."
        )
    text = str(np.asarray(value).tolist()) if not isinstance(value, str) else value.strip()
    if variable.type == "String":
        text = quoted(text)
    else:
        text = (
            re.sub(r"\b(True|False)\b", lambda word: word[0].lower(), text)
            .replace("[", "{")
            .replace("]", "}")
        )
        if not all(map(_LITERAL.fullmatch, re.findall(r"[^{},\s]+", text) or [""])) or not _is_one_value(
            text
        ):
            raise UsageError(f"cannot set `{name}` to {value!r}: it is not a plain value")
    each = "each " if is_array and not text.startswith("{") else ""
    if each and not variable.is_varying:
        raise UsageError(
            f"cannot set the array `{name}` to one value with OpenModelica", None, "Write {1, 2, ...}."
        )
    return f"{name}({each}start = {text})" if variable.is_varying else f"{name} = {text}"


def _is_one_value(text: str) -> bool:
    depths = np.cumsum([(character == "{") - (character == "}") for character in text])
    return depths[-1] == 0 and all(
        depth > 0 for character, depth in zip(text, depths, strict=True) if character == ","
    )


def _modification(modifiers: list[str], description: Description) -> str:
    """What follows `extends Model`. A class does not inherit its experiment, so that is repeated."""
    times = [
        f"{_EXPERIMENT[key]} = {value!r}"
        for key, value in description.experiment.items()
        if key in _EXPERIMENT
    ]
    return f"({', '.join(modifiers)}); annotation(experiment({', '.join(times)}))"


def _library_folders(source: Source) -> list[Path]:
    """Folders that hold libraries. A library that is given itself stands for its parent."""
    listed_folders = [os.environ.get(variable, "") for variable in ("MODELICAPATH", "OPENMODELICALIBRARY")]
    folders = [*source.libraries, *(Path(f) for text in listed_folders for f in text.split(os.pathsep) if f)]
    is_library = [folder.is_file() or (folder / "package.mo").is_file() for folder in folders]
    return [
        (folder.absolute().parent if flag else folder.absolute())
        for folder, flag in zip(folders, is_library, strict=True)
    ]


def _libraries(source: Source) -> dict[str, Path]:
    """The top-level classes in the library folders, by name."""
    found: dict[str, Path] = {}
    for folder in _library_folders(source):
        for entry in sorted(folder.iterdir()) if folder.is_dir() else []:
            if entry.suffix == ".mo" or os.path.isfile(entry / "package.mo"):
                found.setdefault(entry.name.removesuffix(".mo").split(" ")[0], entry)
    return found


def _fingerprint(paths: Iterable[Path]) -> Iterator[tuple[str, int, int]]:
    for path in paths:
        for file in sorted(path.rglob("*.mo")) if path.is_dir() else [path]:
            status = file.stat()
            yield str(file), status.st_size, status.st_mtime_ns


def _cached(source: Source, modification: str) -> Path:
    omc = find_omc()
    own = [source.file.parent] if source.file and source.file.name == "package.mo" else []
    for folder in [*own, *_libraries(source).values()]:
        if _BREAKS_C.search(folder.absolute().as_posix()):
            raise UsageError(
                f"OpenModelica cannot use a library in {folder}", None, "Move it to a path without quotes."
            )
    installed = [folder for folder in [openmodelica_libraries()] if os.path.isdir(folder)]
    files = list(_fingerprint([omc, *own, *installed, *_libraries(source).values()]))

    def build_into(entry: Path) -> None:
        with tempfile.TemporaryDirectory(prefix="mobridge-") as work:
            shutil.copyfile(_build(omc, Path(work), source, modification), entry / "model.fmu")

    key = digest(repr((source.name, source.text, modification, files)))
    return cached_folder("openmodelica", key, build_into) / "model.fmu"


def _label(source: Source) -> str:
    return quoted(_BREAKS_C.sub("_", source.file.as_posix()) if source.file else "model.mo")


def _search_path(omc: Path, folders: list[Path]) -> str:
    """An expression for omc's library path, with `folders` first."""
    path = f"{quoted(''.join(each.as_posix() + os.pathsep for each in folders))} + getModelicaPath()"
    bundled = omc.parents[1] / "share" / "omlibrary" / "cache"
    if any(os.path.isfile(each / "index.json") for each in (openmodelica_libraries(), bundled)):
        return path
    # omc downloads a missing package index if the path has its own folder, in its own spelling.
    return f'stringReplace({path}, "/.openmodelica/libraries", "/.openmodelica/./libraries")'


def _loading(omc: Path, folder: Path, source: Source) -> list[str]:
    """The commands that load the libraries and the text."""
    commands = [f"setModelicaPath({_search_path(omc, [*_library_folders(source), folder])})"]
    used = set(re.findall(r"(?<![\w.])([A-Za-z_]\w*)\s*\.", source.text, re.ASCII))
    used &= {"Modelica", *_libraries(source)} - {source.file.stem if source.file else ""}
    if not source.text and source.name:
        used = set(re.findall(_IDENTIFIER, source.name)[:1])
    commands += [f"loadModel({name})" for name in sorted(used)]
    if source.file and source.file.name == "package.mo":
        return [*commands, f"loadFile({quoted(source.file.absolute())})"]
    if source.text:
        (folder / "source.txt").write_text(source.text, encoding="utf-8")
        commands.append(f'loadString(readFile("source.txt"), {_label(source)})')
    return commands


def _only_class(omc: Path, folder: Path, source: Source) -> str:
    (folder / "source.txt").write_text(source.text, encoding="utf-8")
    classes = f'parseString(readFile("source.txt"), {_label(source)})'
    note = r'writeFile("classes.txt", typeNameString(name) + "\n", append=true)'
    messages = run_script(omc, folder, [f"for name in {classes} loop {note}; end for"])
    names = (
        (folder / "classes.txt").read_text(encoding="utf-8").splitlines()
        if (folder / "classes.txt").exists()
        else []
    )
    if not names:
        raise _failure("OpenModelica finds no class in the file", messages)
    if len(names) > 1:
        raise UsageError(f"{source.file} has the classes {listed(names)}", None, "Choose one with --model.")
    return names[0]


def _build(omc: Path, folder: Path, source: Source, modification: str) -> Path:
    name = source.name or _only_class(omc, folder, source)
    if not _NAME.fullmatch(name):
        raise UsageError(f"`{name}` is not the name of a Modelica class")
    commands = _loading(omc, folder, source)
    identifier = re.sub(r"\W", "_", name, flags=re.ASCII).strip("_") or "model"
    built = name
    if modification:
        built = f"{identifier}_modified"
        commands.append(f"loadString({quoted(f'model {built} extends {name}{modification}; end {built};')})")
    commands.append(
        f'buildModelFMU({built}, version="2.0", fmuType="me_cs", fileNamePrefix={quoted(identifier)})'
    )
    messages = run_script(omc, folder, commands)
    fmu = next(folder.glob("*.fmu"), None)
    if fmu is None:
        raise _failure(f"OpenModelica cannot build {name}", messages)
    if warnings := [line for line in messages.splitlines() if re.search(r"\b(Warning|Error): ", line)]:
        warn(f"OpenModelica has built {name}, but says:", None, *warnings[:_MOST_MESSAGE_LINES])
    return fmu


def _failure(message: str, messages: str) -> ModelError:
    lines = [line for line in messages.splitlines() if line.strip() and "Notification: " not in line]
    return ModelError(message, None, *(line[:_LONGEST_MESSAGE_LINE] for line in lines[:_MOST_MESSAGE_LINES]))
