"""The inputs of a function that are only ever shown, as that of the standard library's `error`.

Like the message of an assertion, their arguments may name values that only the run can tell.
"""

from bridge.flatten.instances import Class, Instance
from bridge.flatten.values import STRING
from bridge.syntax import tree
from bridge.syntax.walk import descendants

_PLACE_OF_MESSAGE = {"assert": 1, "ModelicaError": 0}


def is_message(member: Instance, function: Class) -> bool:
    if member.kind is not STRING or member.sizes or function.definition.kind != "function":
        return False
    others = (part for part in function.contents.components() if part is not member)
    if any(part.prefixes.causality != "input" or part.binding for part in others):
        return False
    bodies = [section.body for section, _ in function.contents.sections()]
    externals = [scope.definition.external for scope in function.contents.scopes]
    nodes = list(descendants((*bodies, *(each.call for each in externals if each))))
    uses = {node for node in nodes if isinstance(node, tree.Reference) and node.parts[0].name == member.name}
    shown = {
        argument
        for node in nodes
        if isinstance(node, tree.Call)
        for place, argument in enumerate(node.arguments)
        if place == _PLACE_OF_MESSAGE.get(str(node.function))
    }
    return bool(uses) and uses <= shown
