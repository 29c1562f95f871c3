"""Programs written by hand, for testing the runtime on steps that translation rarely gives."""

import numpy as np

from bridge.diagnostics import Position
from bridge.export.fmu.build import cached_fmu
from bridge.model.equations import Origin
from bridge.model.model import Model
from bridge.model.operators import placeholder
from bridge.model.variables import Variable
from bridge.structure.program import Assign, Need, Program

EVERY_NEED = Need.CONTINUOUS | Need.DERIVATIVES | Need.INDICATORS | Need.CHECKS | Need.OUTPUTS
P = [placeholder(k) for k in range(8)]


def assign(shape, writes, *columns, need=EVERY_NEED):
    writes = np.atleast_1d(writes)
    reads = np.array([np.broadcast_to(column, len(writes)) for column in columns], np.int64)
    return Assign(shape, reads.reshape(len(columns), len(writes)).T, writes, np.zeros_like(writes), need)


def program(name, variables, equations, values, *, states=(), derivatives=(), discrete=(), **more):
    """`values` has every slot but time, which comes last. The variables are given as (name, size, traits)."""
    offsets = np.cumsum([0, *(size for _, size, _ in variables)]).tolist()
    declared = tuple(
        Variable(label, offset, (size,) if size > 1 else (), **traits)
        for (label, size, traits), offset in zip(variables, offsets, strict=False)
    )
    states, discrete = np.array(states, np.int64), np.array(discrete, np.int64)
    slots = np.arange(len(values) + 1)
    return Program(
        model=Model(name, declared),
        origins=(Origin(Position("made.mo", 7, 3, "  y = f(x);")),),
        values=np.append(np.array(values, float), 0),
        nominals=np.ones(len(slots)),
        varying=~np.isin(slots, discrete),
        discrete=discrete,
        exact=np.isin(slots[: offsets[-1]], states),
        time=len(values),
        states=states,
        derivatives=np.array(derivatives, np.int64),
        state_owners=states,
        **{"bindings": (), "starts": (), "initial": tuple(equations), "equations": tuple(equations), **more},
    )


def built_program(program, fmi=2):
    """The model's name has to tell hand-made programs apart: the cache does not see the program."""
    return cached_fmu(program.model, fmi=fmi, translate=lambda _: program)
