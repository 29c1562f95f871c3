"""A table object is no variable of the model. Its value is the record of its constructor's arguments."""

from bridge.flatten.instances import Class

PREFIX = "ModelicaStandardTables_"


def table_constructor(of: Class) -> Class | None:
    """The constructor, if the class is one of the standard library's external table objects."""
    if of.definition.kind != "class" or of.alias.kind:
        return None
    constructor = of.contents.members.get("constructor")
    external = constructor.definition.external if isinstance(constructor, Class) else None
    is_table = external and external.call and str(external.call.function).startswith(PREFIX)
    return constructor if is_table and isinstance(constructor, Class) else None
