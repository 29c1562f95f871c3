"""Every number that a translated model keeps: its variables, and what translation adds."""

from collections.abc import Iterable

import numpy as np

from bridge.model.formula import Mask, Numbers, Slots
from bridge.model.model import Model
from bridge.model.values import attribute_values, parameter_values
from bridge.model.variables import Causality, StateSelect, Type, Variability
from bridge.structure.system.records import Records, distinct


class SlotTable(Records):
    """For each slot:

    `given`: no equation of the running model determines it. `real`, `boolean`: its type.
    `derivative`, `previous`: the slots of `der` and `pre`, or -1. `root`, `order`: it is that derivative
    of that slot. `pre_of`: the slot whose `pre` it is, or -1. `guessed`: the user gave it a start value.
    `found_at_start`: a parameter that the initial system determines.
    `definition`: the equation that defines a variable which lowering added, or -1.
    """

    def __init__(self, model: Model) -> None:
        super().__init__(
            variability=np.int8(Variability.CONTINUOUS),
            given=False,
            real=True,
            boolean=False,
            value=0.0,
            nominal=1.0,
            derivative=np.int64(-1),
            previous=np.int64(-1),
            pre_of=np.int64(-1),
            root=np.int64(-1),
            order=np.int8(0),
            state_select=np.int8(StateSelect.DEFAULT),
            guessed=False,
            found_at_start=False,
            definition=np.int64(-1),
        )
        self.model = model
        self._constants: dict[float, int] = {}
        values = parameter_values(model)
        nominal = np.abs(attribute_values(model, lambda variable: variable.nominal, values, 1.0))
        variability = model.per_slot(lambda variable: variable.variability, np.int8)
        is_input = model.per_slot(lambda variable: variable.causality == Causality.INPUT)
        self.add(
            model.slot_count,
            variability=variability,
            given=is_input | (variability <= Variability.PARAMETER),
            real=model.per_slot(lambda variable: variable.type == Type.REAL),
            boolean=model.per_slot(lambda variable: variable.type == Type.BOOLEAN),
            value=values,
            nominal=np.where(np.isfinite(nominal) & (nominal > 0), nominal, 1.0),
            state_select=model.per_slot(lambda variable: variable.state_select, np.int8),
            guessed=model.per_slot(lambda variable: variable.start is not None),
        )
        self.given[[modes.active for modes in model.mode_sets]] = True
        self.time = self.add_one(given=True, value=model.experiment.start or 0.0)
        self.zero, self.one = self.constants(np.array([0.0, 1.0])).tolist()

    def add(self, count: int, **traits: object) -> Slots:
        slots = self.append(count, **traits)
        if "root" not in traits:
            self.root[slots] = slots
        return slots

    def add_one(self, **traits: object) -> int:
        return int(self.add(1, **traits)[0])

    def continuous(self, slots: Slots) -> Mask:
        mask: Mask = self.variability[slots] == Variability.CONTINUOUS
        return mask

    def is_constant(self, slots: Slots) -> Mask:
        """Whether `value` has the slot's value for the whole run."""
        mask: Mask = (self.variability[slots] <= Variability.PARAMETER) & ~self.found_at_start[slots]
        return mask

    def constants(self, numbers: Numbers) -> Slots:
        values, places = np.unique(numbers, return_inverse=True)
        slots = np.array([self._constants.get(value, -1) for value in values.tolist()], np.int64)
        new = slots < 0
        slots[new] = self.add(int(new.sum()), variability=Variability.CONSTANT, given=True, value=values[new])
        self._constants.update(zip(values[new].tolist(), slots[new].tolist(), strict=True))
        return slots[places].reshape(numbers.shape)

    def derivatives(self, slots: Slots) -> Slots:
        """The slots of the time derivatives. The caller has refused inputs."""
        moving = self.continuous(slots) & (slots != self.time)
        new = distinct(slots[moving & (self.derivative[slots] < 0)])
        added = self.add(len(new), root=self.root[new], order=self.order[new] + 1, nominal=self.nominal[new])
        self.derivative[new] = added
        return np.where(moving, self.derivative[slots], np.where(slots == self.time, self.one, self.zero))

    def pres(self, slots: Slots) -> Slots:
        changing = self.variability[slots] > Variability.PARAMETER
        new = distinct(slots[changing & (self.previous[slots] < 0)])
        traits = {name: getattr(self, name)[new] for name in ("real", "boolean", "value", "nominal")}
        added = self.add(len(new), variability=Variability.DISCRETE, given=True, pre_of=new, **traits)
        self.previous[new] = added
        return np.where(changing, self.previous[slots], slots)

    def is_users(self, slots: Slots) -> Mask:
        """Whether the user knows it by a name: a variable, or a derivative or `pre` of one."""
        mask: Mask = self.root[self.owners(slots)] < self.model.slot_count
        return mask

    def owners(self, slots: Slots) -> Slots:
        """The slots, with each `pre` replaced by its variable."""
        return np.where(self.pre_of[slots] < 0, slots, self.pre_of[slots])

    def name(self, slot: int) -> str:
        if self.pre_of[slot] >= 0:
            return f"pre({self.name(self.pre_of[slot])})"
        if order := int(self.order[slot]):
            return "der(" * order + self.name(self.root[slot]) + ")" * order
        if slot < self.model.slot_count:
            return self.model.slot_name(slot)
        return "time" if slot == self.time else f"_bridge.v{slot}"

    def names(self, slots: Iterable[int]) -> list[str]:
        """The names of those slots that the user knows."""
        chosen = np.fromiter(slots, np.int64)
        return [self.name(slot) for slot in chosen[self.is_users(chosen)]]
