from dataclasses import dataclass

from bridge.structure.aliases import without_aliases
from bridge.structure.clusters import lay_out
from bridge.structure.configurations import Configurations
from bridge.structure.initial import *
from bridge.structure.lowered import lower
from bridge.structure.reinits import with_reinit_guards


@dataclass
class Analysis:
    configurations: object
    layout: object
    initial: object

    def require_well_posed(self):
        pass


def analyse(model):
    lowered = with_reinit_guards(lower(model))
    mark_found_at_start(lowered)
    lowered = without_aliases(lowered)
    c = Configurations(lowered)
    r = c.reduce(lowered.initial_configuration)
    if r is None:
        raise c.faults[lowered.initial_configuration]
    layout = lay_out(c, [(k,) for k in range(len(lowered.mode_sets))])
    return Analysis(c, layout, initial_system(lowered, r))
