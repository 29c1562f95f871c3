"""The grammar of classes, declarations and modifications."""

from bridge.syntax import tree
from bridge.syntax.clauses import ClauseParser
from bridge.syntax.lexer import END_OF_FILE, NAME, STRING, string_value

_KINDS = ("class", "model", "record", "block", "connector", "type", "package", "function")
_CLASS_PREFIXES = ("encapsulated", "partial", "expandable", "pure", "impure", "operator")
_CLASS_START = frozenset(_KINDS + _CLASS_PREFIXES)
_ELEMENT_PREFIXES = ("redeclare", "final", "inner", "outer", "replaceable")


class ClassParser(ClauseParser):
    def file(self) -> tree.File:
        within: tuple[str, ...] = ()
        if self.accept("within"):
            within = self.dotted_name() if self.kind == NAME else ()
            self.expect(";")
        classes = []
        while self.kind != END_OF_FILE:
            classes.append(self._class(self._flags("final")))
            self.expect(";")
        return tree.File(within, tuple(classes))

    def _flags(self, *keywords: str) -> frozenset[str]:
        return frozenset([keyword for keyword in keywords if self.accept(keyword)])

    def _class(self, flags: frozenset[str]) -> tree.Class:
        flags |= self._flags(*_CLASS_PREFIXES)
        kind = self.one_of(*_KINDS) or ("operator" if "operator" in flags else "")
        if not kind:
            raise self.unexpected("a class, such as `model Name ... end Name;`")
        extends = self.accept("extends")
        definition = tree.Class(at=self.here(), name=self.expect(NAME), kind=kind, flags=flags)
        if extends:
            definition.extends_inherited = tree.Modification(self._arguments() if self.kind == "(" else ())
        elif self.accept("="):
            self._short_class(definition)
            self._comment(definition)
            return definition
        definition.description = self.description()
        self.nested(lambda: self._composition(definition))
        if not self.accept("end") or not self.at_word(definition.name):
            line = definition.at.position.line
            raise self.here().error(
                f"expected `end {definition.name};` to close the {kind} of line {line}",
                "Correct the name, or add what is missing before this.",
            )
        self.take()
        return definition

    def _short_class(self, definition: tree.Class) -> None:
        if self.accept("enumeration"):
            self.expect("(")
            is_open = self.kind == ")" or self.accept(":")
            definition.literals = () if is_open else self.separated(self._enumeration_literal)
            self.expect(")")
            return
        definition.is_short = True
        if self.accept("der"):
            self.expect("(")
            definition.elements.append(tree.Extends(self.type_name(), None))
            self.expect(",")
            definition.differentiated_by = self.separated(lambda: self.expect(NAME))
            self.expect(")")
            return
        definition.causality = self.one_of("input", "output")
        base, definition.sizes = self.type_name(), self.subscripts()
        definition.elements.append(tree.Extends(base, self._class_modification()))

    def _enumeration_literal(self) -> str:
        name = self.expect(NAME)
        self.description()
        self.annotation()
        return name

    def _comment(self, element: tree.Element) -> None:
        element.description = self.description() or element.description
        element.annotation = self.annotation() or element.annotation

    def _composition(self, definition: tree.Class) -> None:
        protected = False
        while self.kind not in ("end", END_OF_FILE):
            if self.kind in ("public", "protected"):
                protected = self.take() == "protected"
            elif self.at_section():
                definition.sections.append(self.section())
            else:
                if self.kind == "annotation":
                    definition.annotation = self.annotation()
                elif self.kind == "external":
                    definition.external = self._external()
                elif self.kind == "import":
                    definition.imports += self._import()
                elif self.kind == "extends":
                    definition.elements.append(self._extends(protected))
                else:
                    definition.elements += self._elements(frozenset(["protected"] * protected))
                self.expect(";")

    def _external(self) -> tree.External:
        at = self.here()
        self.take()
        language = string_value(self.take()) if self.kind == STRING else "C"
        result = call = None
        if self.kind in (NAME, "."):
            function = self.reference()
            if self.accept("="):
                result, function = function, self.reference()
            call = self.call(function)
        self.annotation()
        return tree.External(at, language, result, call)

    def _import(self) -> list[tree.Import]:
        at = self.here()
        self.take()
        path: tuple[str, ...] = (self.expect(NAME),)
        imports = None
        if self.accept("="):
            imports = [tree.Import(at, self.dotted_name(), path[0])]
        while imports is None:
            if self.kind not in (".", ".*"):
                imports = [tree.Import(at, path, path[-1])]
            elif self.take() == ".*" or self.accept("*"):
                imports = [tree.Import(at, path, None)]
            elif self.accept("{"):
                names = self.separated(lambda: self.expect(NAME))
                imports = [tree.Import(at, (*path, name), name) for name in names]
                self.expect("}")
            else:
                path = (*path, self.expect(NAME))
        self.description()
        self.annotation()
        return imports

    def _extends(self, protected: bool) -> tree.Extends:
        self.take()
        base = self.type_name()
        entries: list[tree.Argument | str | tree.Connect] = []
        if self.accept("("):
            entries += self.separated(self._inheritance_entry) if self.kind != ")" else ()
            self.expect(")")
        self.annotation()
        arguments = tuple(entry for entry in entries if isinstance(entry, tree.Argument))
        removed = tuple(entry for entry in entries if not isinstance(entry, tree.Argument))
        return tree.Extends(base, tree.Modification(arguments) if arguments else None, protected, removed)

    def _inheritance_entry(self) -> tree.Argument | str | tree.Connect:
        if not self.accept("break"):
            return self._modifier()
        return self.connect() if self.kind == "connect" else self.expect(NAME)

    def _elements(self, flags: frozenset[str], *, single: bool = False) -> list[tree.Class | tree.Component]:
        if self.kind in _ELEMENT_PREFIXES:
            flags |= self._flags(*_ELEMENT_PREFIXES)
        elements: list[tree.Class | tree.Component] = []
        elements += [self._class(flags)] if self.kind in _CLASS_START else self._components(flags, single)
        if "replaceable" in flags and self.accept("constrainedby"):
            constraint = tree.Constraint(self.type_name(), self._class_modification())
            self._comment(elements[-1])
            for element in elements:
                element.constraint = constraint
        return elements

    def _components(self, flags: frozenset[str], single: bool) -> tuple[tree.Component, ...]:
        prefixes = tree.Prefixes(
            self.one_of("flow", "stream"),
            self.one_of("discrete", "parameter", "constant"),
            self.one_of("input", "output"),
        )
        is_equation = self.kind in ("der", "connect", "for", "if", "when") or self.ahead() == "="
        if is_equation and not any(prefixes):
            raise self.here().error(
                "this looks like an equation, but stands among the declarations",
                "Add the line `equation` before it, or the type if it is a declaration.",
            )
        type_name, type_sizes = self.type_name(), self.subscripts()

        def declaration() -> tree.Component:
            return tree.Component(
                at=self.here(),
                name=self.expect(NAME),
                flags=flags,
                type_name=type_name,
                prefixes=prefixes,
                sizes=self.subscripts() + type_sizes,
                modification=self._modification(),
                condition=self.expression() if self.accept("if") else None,
                description=self.description(),
                annotation=self.annotation(),
            )

        return (declaration(),) if single else self.separated(declaration)

    def _modification(self) -> tree.Modification | None:
        arguments = self._arguments() if self.kind == "(" else ()
        if not self.one_of("=", ":="):
            return tree.Modification(arguments) if arguments else None
        at = self.here()
        return tree.Modification(arguments, tree.NoValue(at) if self.accept("break") else self.expression())

    def _class_modification(self) -> tree.Modification | None:
        return tree.Modification(self._arguments()) if self.kind == "(" else None

    def _arguments(self) -> tuple[tree.Argument, ...]:
        self.expect("(")
        arguments = self.nested(lambda: self.separated(self._modifier)) if self.kind != ")" else ()
        self.expect(")")
        return arguments

    def _modifier(self) -> tree.Argument:
        at = self.here()
        redeclare, each, final = self.accept("redeclare"), self.accept("each"), self.accept("final")
        if redeclare or self.kind == "replaceable":
            (element,) = self._elements(frozenset(["redeclare"]), single=True)
            return tree.Argument(at, (element.name,), each, final, element=element)
        path = self.dotted_name()
        if self.kind == "[":
            raise at.error("one element of an array cannot be modified", "Give a value for the whole array.")
        return tree.Argument(at, path, each, final, self._modification(), description=self.description())

    def annotation_entries(self, name: str) -> list[tree.Modification]:
        """Parse the entries called `name` in the brackets that are this parser's whole text."""
        entries, depth = [], 0
        while self.kind != END_OF_FILE:
            starts_entry = depth == 1 and self.kinds[self.index - 1] in ("(", ",", "final", "each")
            text = self.take()
            if starts_entry and text == name:
                entries.append(self._modification() or tree.Modification())
            depth += (text in ("(", "[", "{")) - (text in (")", "]", "}"))
        return entries
