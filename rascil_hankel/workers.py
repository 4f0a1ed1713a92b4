"""How many threads a call may take without crowding its neighbours on a Dask worker."""

import sys

from rascil_hankel.machine import available_cores, in_dask_task


def free_cores() -> int:
    """The cores, shared among all the tasks that Dask may run at once on this host."""
    if not in_dask_task():
        return available_cores()
    distributed = sys.modules["distributed"]
    worker, host_of = distributed.get_worker(), distributed.comm.get_address_host
    slots = distributed.utils.sync(worker.loop, worker.scheduler.ncores)
    here = sum(
        count for address, count in slots.items() if host_of(address) == host_of(worker.address)
    )
    return max(available_cores() // max(here, 1), 1)
