"""Prints the end value of a Real for each triple of arguments: an FMU, a stop time and a value reference."""

import sys

from libcosimpy.CosimExecution import CosimExecution
from libcosimpy.CosimObserver import CosimObserver
from libcosimpy.CosimSlave import CosimLocalSlave

for path, stop, reference in zip(*[iter(sys.argv[1:])] * 3, strict=True):
    execution = CosimExecution.from_step_size(step_size=float(stop) * 1e8)
    index = execution.add_local_slave(CosimLocalSlave(fmu_path=path, instance_name="ours"))
    observer = CosimObserver.create_last_value()
    execution.add_observer(observer)
    assert execution.step(step_count=10)
    print("result", observer.last_real_values(index, [int(reference)])[0])
