"""The model that an FMU of ours carries."""

from typing import TYPE_CHECKING

from bridge.archive import Archive
from bridge.diagnostics import Position, UsageError
from bridge.files import PathLike

if TYPE_CHECKING:
    from bridge.model.model import Model

MODEL_ENTRY = "extra/org.mobridge/model.json"


def read_model(fmu_path: PathLike) -> "Model":
    # Imported here, so that asking for MODEL_ENTRY costs no SymPy.
    from bridge.model.json_form import loads

    with Archive(fmu_path) as archive:
        if MODEL_ENTRY not in archive:
            raise UsageError(
                "this FMU does not carry its equations",
                Position(archive.label),
                "Another tool exported it, or mobridge did with --no-source.",
                "Give the model's source instead.",
            )
        data = archive.read(MODEL_ENTRY)
    try:
        return loads(data)
    except UsageError as error:
        raise UsageError(error.message, Position(archive.label), *error.notes) from None
