"""Models written in Python."""

from bridge.api import Model
from bridge.model.builder.builder import Builder
from bridge.origins import PythonOrigin
from bridge.stack import guarded
from bridge.syntax.lexer import KEYWORDS


class ModelBuilder(Builder):
    """Builds a model from SymPy expressions.

        m = ModelBuilder("Decay")
        k = m.parameter("k", 2)
        x = m.output("x", start=1, fixed=True)
        m.equation(m.der(x), -k * x)
        result = m.build().simulate(stop=3)

    A declaration returns a symbol or, with a `shape`, a NumPy array of symbols. Its other attributes are
    `type` (float, int, bool or an IntEnum), `discrete`, `start`, `fixed`, `nominal`, `min`, `max`,
    `state_select`, `unit`, `display_unit`, `quantity` and `description`.
    """

    def __init__(self, name: str, description: str = "") -> None:
        super().__init__(name, description, {*KEYWORDS, "time"})

    _declare = guarded(Builder._declare)
    _equate = guarded(Builder._equate)

    @guarded
    def build(self) -> Model:
        """The model as written so far. The builder can go on, and build a larger one."""
        return Model(PythonOrigin(self._flat()))
