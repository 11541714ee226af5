"""Runs the jobs: on a lab's dask scheduler, on a local cluster, or one after the other."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack

from spindlecast.base.children import safe_path_for_children
from spindlecast.base.cores import usable_cores
from spindlecast.base.errors import InputError
from spindlecast.cohort.jobs import Job, do_job
from spindlecast.cohort.replayers import retire_idle

CONNECT_S, GB_A_WORKER = 15, 3


def run_jobs(jobs: Sequence[Job], scheduler: str | None, workers: int | None) -> Iterator[tuple[Job, str | None]]:
    """Each job with its error, as they end. workers: 0 for none."""
    if not jobs or (workers == 0 and not scheduler):
        yield from ((job, do_job(job)) for job in jobs)
        retire_idle()
        return
    try:
        import distributed
    except ImportError:
        raise InputError("A cluster needs dask. Install it with pip install '.[cohort]', or use --workers 0.") from None
    with ExitStack() as stack:
        if scheduler is None:
            stack.enter_context(safe_path_for_children())  # to the end, as a worker that dies is replaced
            fitting = min(usable_cores(), distributed.system.MEMORY_LIMIT // (GB_A_WORKER << 30))
            local = distributed.LocalCluster(
                n_workers=max(min(workers or fitting, len(jobs)), 1), threads_per_worker=1, host="127.0.0.1",
                scheduler_port=0, dashboard_address="127.0.0.1:0", scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
            )  # fmt: skip
            scheduler = stack.enter_context(local).scheduler_address
        try:
            client = stack.enter_context(distributed.Client(scheduler, timeout=CONNECT_S, set_as_default=False))
        except (OSError, ValueError):
            raise InputError(f"No dask scheduler answers at {scheduler}. Start it, or check the address.") from None
        futures = {client.submit(do_job, job, pure=False): job for job in jobs}
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                yield futures[future], future.result()
            except Exception as error:  # whatever the cluster makes of a lost task
                yield futures[future], f"The cluster gave it up ({type(error).__name__}: {str(error)[:200]})."
