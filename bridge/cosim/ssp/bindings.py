"""Parameter bindings: sets of values, and the mappings that rename and transform them."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace

from bridge.archive import Element
from bridge.cosim.ssp.files import File, tag, unit_in
from bridge.cosim.system import Binding, Hop, NamedUnit
from bridge.diagnostics import UsageError
from bridge.simulate.fmi.description import Unit

_LISTS_BY_ELEMENT = ("String", "Enumeration", "Binary")
_KNOWN_TYPES = (None, "application/x-ssp-parameter-set", "application/x-ssp-parameter-mapping")


def read_bindings(owner: Element, file: File, units: Mapping[str, Unit]) -> Iterator[Binding]:
    """The values that a component or a system binds. A later one overrides an earlier one."""
    for element in owner.iterfind("{*}ParameterBindings/{*}ParameterBinding"):
        values, values_file = _content(element, file, "{*}ParameterValues/{*}ParameterSet", "ParameterSet")
        if values is None:
            continue
        renamings = _renamings(element, file)
        known_units = {**units, **values_file.units(values)}
        for parameter in values.iterfind("{*}Parameters/{*}Parameter"):
            name = element.get("prefix", "") + values_file.required(parameter, "name")
            texts, position = _texts(parameter, values_file), values_file.at(parameter)
            binding = Binding(name, texts, unit_in(parameter, known_units), (Hop(),), position)
            yield from (
                replace(binding, name=target, hops=(hop,))
                for target, hop in renamings.get(name, [(name, Hop())])
            )


def _content(element: Element, file: File, inline: str, root: str) -> tuple[Element | None, File]:
    if element.get("type") not in _KNOWN_TYPES:
        raise UsageError(f"parameters of type {element.get('type')} are not supported", file.at(element))
    if not element.get("source"):
        return element.find(inline), file
    if element.get("sourceBase") == "component":
        remedy = "Put the file into the SSP's resources."
        raise UsageError("parameter files inside a component are not supported", file.at(element), remedy)
    other = file.resolve(element)
    return other.xml(root), other


def _renamings(binding: Element, file: File) -> dict[str, list[tuple[str, Hop]]]:
    renamings = defaultdict(list)
    for element in binding.iterfind("{*}ParameterMapping"):
        mapping, own = _content(element, file, "{*}ParameterMapping", "ParameterMapping")
        # Some tools put the entries straight into the binding's own element.
        for entry in (element if mapping is None else mapping).iterfind("{*}MappingEntry"):
            renamings[own.required(entry, "source")].append(
                (own.required(entry, "target"), own.hop(entry, NamedUnit()))
            )
    return renamings


def _texts(parameter: Element, file: File) -> tuple[str, ...]:
    if not len(parameter):
        raise UsageError(f"the parameter `{parameter.get('name')}` has no value", file.at(parameter))
    typed = parameter[0]
    if tag(typed) in _LISTS_BY_ELEMENT:
        return tuple(file.required(item, "value") for item in typed.findall("{*}Value") or [typed])
    texts = file.required(typed, "value").split()
    return tuple(
        {"0": "false", "1": "true"}.get(text, text) if tag(typed) == "Boolean" else text for text in texts
    )
