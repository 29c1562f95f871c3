"""The numerical core as a shared library, with thin Python wrappers."""

import atexit
import ctypes as c
import functools
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import scipy.sparse

HERE = Path(__file__).parent
CORE = HERE.parents[1] / "fmu_templates" / "numerics"
STRICT = ["-std=c99", "-Wall", "-Wextra", "-Wshadow", "-pedantic", "-Werror", f"-I{CORE}"]
P, D, INT = c.c_void_p, c.c_double, c.c_int
VECTOR = c.POINTER(D)
SIGNATURES = {
    "mb_lu_create": (P, INT, INT, P, P, P),
    "mb_lu_free": (None, P),
    "mb_lu_clear": (VECTOR, P),
    "mb_lu_value_count": (INT, P),
    "mb_lu_factor": (INT, P),
    "mb_lu_solve": (None, P, P),
    "mb_lu_solve_transposed": (None, P, P),
    "mb_lu_singular_column": (INT, P),
    "mb_lu_factor_entries": (c.c_size_t, P),
    "mb_lu_export_pivots": (None, P, P),
    "mb_lu_import_pivots": (INT, P, P),
    "mb_integrator_bytes": (c.c_size_t, INT),
    "mb_integrator_init": (None, P, INT, D, P),
    "mb_integrator_start": (None, P, D, P),
    "mb_integrator_resume": (None, P, D),
    "mb_integrator_step": (INT, P, P, D),
    "mb_find_root": (INT, P, D, D, P, P, P),
    "mb_newton_solve": (INT, P, P, P),
    "problem_create": (P, INT, INT, P, D),
    "problem_free": (None, P),
    "problem_ode": (P, P),
    "problem_lu": (P, P),
    "problem_set_input": (None, P, D),
    "problem_restore": (None, P, P, D),
    "integrate": (INT, P, P, INT, P, D, P),
}


def one_unit():
    """The whole core as one translation unit, as an FMU may build it."""
    return "".join(f'#include "{source.name}"\n' for source in sorted(CORE.glob("*.c")))


@functools.cache
def library():
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    path = str(Path(folder) / "core.so")
    command = ["cc", *STRICT, "-O2", "-fPIC", "-shared", HERE / "problems.c", "-xc", "-", "-lm", "-o", path]
    subprocess.run(command, input=one_unit(), text=True, check=True)
    loaded = c.CDLL(path)
    for name, (result, *arguments) in SIGNATURES.items():
        getattr(loaded, name).restype = result
        getattr(loaded, name).argtypes = arguments
    return loaded


def view(pointer, n):
    return np.ctypeslib.as_array(pointer, (n,)) if n else np.empty(0)


def structure(**fields):
    return type("Structure", (c.Structure,), {"_fields_": list(fields.items())})


def filled(kind, *values):
    """A structure whose Python functions have become callbacks."""
    pairs = zip(kind._fields_, values, strict=True)
    return kind(*(field(value) if callable(value) else value for (_, field), value in pairs))


AT_TIME = c.CFUNCTYPE(INT, P, D, VECTOR)
SOLVE = c.CFUNCTYPE(None, P, VECTOR)
Ode = structure(
    context=P,
    rhs=c.CFUNCTYPE(INT, P, D, VECTOR, VECTOR),
    jacobian=AT_TIME,
    factor=c.CFUNCTYPE(INT, P, D),
    solve=SOLVE,
)
COUNTS = ["steps", "rhs_calls", "jacobians", "factorisations", "solves", "rejected", "diverged", "undefined"]
State = structure(
    max_step=D,
    factor_cost=D,
    t_previous=D,
    t=D,
    gamma=D,
    **dict.fromkeys(COUNTS, c.c_int64),
    n=INT,
    order=INT,
)


class Lu:
    def __init__(self, matrix):
        matrix = scipy.sparse.coo_array(matrix)
        self.n, self.values = matrix.shape[0], matrix.data
        rows, columns = matrix.row.astype(np.intc), matrix.col.astype(np.intc)
        self.position = np.empty_like(rows)
        self.handle = library().mb_lu_create(
            self.n, len(rows), rows.ctypes, columns.ctypes, self.position.ctypes
        )

    def __del__(self):
        library().mb_lu_free(self.handle)

    def factor(self, values=None):
        stored = view(library().mb_lu_clear(self.handle), library().mb_lu_value_count(self.handle))
        np.add.at(stored, self.position, self.values if values is None else values)
        return library().mb_lu_factor(self.handle)

    def solve(self, b, transposed=False):
        x = np.array(b, float)
        (library().mb_lu_solve_transposed if transposed else library().mb_lu_solve)(self.handle, x.ctypes)
        return x

    def entries(self):
        return library().mb_lu_factor_entries(self.handle)

    def pivots(self):
        pivots = np.empty(self.n, np.intc)
        library().mb_lu_export_pivots(self.handle, pivots.ctypes)
        return pivots

    def adopt(self, pivots):
        return library().mb_lu_import_pivots(self.handle, np.array(pivots, np.intc).ctypes)


class StepError(Exception):
    """Its argument is the integrator's status."""


class Integrator:
    def __init__(self, ode, x0, t0=0.0, rtol=1e-6, atol=None):
        self.ode, self.n = ode, len(x0)
        self.memory = c.create_string_buffer(library().mb_integrator_bytes(self.n))
        self.state = State.from_buffer(self.memory)
        library().mb_integrator_init(self.memory, self.n, rtol, np.full(self.n, atol or rtol, float).ctypes)
        self.start(t0, x0)

    def start(self, t, x):
        library().mb_integrator_start(self.memory, t, np.array(x, float).ctypes)

    def resume(self, t):
        library().mb_integrator_resume(self.memory, t)

    def step(self, t_stop=np.inf):
        return library().mb_integrator_step(self.memory, self.ode, t_stop)

    def at(self, times, t_stop=np.inf):
        times = np.array(times, float)
        x = np.empty((len(times), self.n))
        if status := library().integrate(self.memory, self.ode, len(times), times.ctypes, t_stop, x.ctypes):
            raise StepError(status)
        return x

    def stop_at(self, t):
        return self.at([t], t)[0]


class Problem(Integrator):
    """One of the models in problems.c."""

    NAMES = ("robertson", "van_der_pol", "hires", "slab", "fixed_bed", "column")

    def __init__(self, name, x0, u=0.0, **options):
        self.handle = library().problem_create(self.NAMES.index(name), len(x0), np.array(x0, float).ctypes, u)
        super().__init__(library().problem_ode(self.handle), x0, **options)

    def __del__(self):
        library().problem_free(self.handle)

    def set_input(self, u):
        library().problem_set_input(self.handle, u)


def from_functions(f, jacobian, inverse, x0, **options):
    """An integrator for x' = f(t, x); an int from f is a status. inverse(gamma J) gives the solver."""
    n, kept = len(x0), {}

    def rhs(_, t, x, dx):
        value = f(t, view(x, n))
        if isinstance(value, int):
            return value
        view(dx, n)[:] = value
        return 0

    def linearise(_, t, x):
        kept["J"] = jacobian(t, view(x, n))
        return int(not np.all(np.isfinite(kept["J"])))

    def factor(_, gamma):
        kept["solve"] = inverse(gamma * kept["J"])
        return 0

    def solve(_, b):
        view(b, n)[:] = kept["solve"](view(b, n))

    return Integrator(c.pointer(filled(Ode, None, rhs, linearise, factor, solve)), x0, **options)


def decoupled(f, diagonal, x0, **options):
    return from_functions(f, diagonal, lambda scaled: lambda b: b / (1 - scaled), x0, **options)


def coupled(f, jacobian, x0, **options):
    return from_functions(
        f, jacobian, lambda scaled: np.linalg.inv(np.eye(len(x0)) - scaled).dot, x0, **options
    )
