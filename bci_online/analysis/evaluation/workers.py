"""Run jobs on this computer's cores or on a Dask cluster. A dead worker costs only its job."""

import logging
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor

from joblib import Parallel, cpu_count, delayed

from bci_online.analysis.evaluation.job import Harvest, Job, run_job
from drivers.errors import InputError, RunError, require

log = logging.getLogger(__name__)

Finished = Iterator[tuple[int, Harvest]]  # with the job's index, in any order

_CONNECT_S = 10


def on_cores(jobs: Sequence[Job], processes: int | None) -> Finished:
    """Use `processes`, by default one a core; with 1, work in this process."""
    waiting = dict(enumerate(jobs))
    pool = Parallel(
        min(processes or cpu_count(), len(jobs)), batch_size=1, return_as="generator_unordered"
    )
    try:
        for index, harvest in pool([delayed(_numbered)(*item) for item in waiting.items()]):
            del waiting[index]
            yield index, harvest
    except BrokenExecutor:
        log.warning("A worker died, perhaps for lack of memory. Going on with one job at a time.")
    for index, job in waiting.items():
        try:
            yield from Parallel(2)([delayed(_numbered)(index, job)])  # 1 would be this process
        except BrokenExecutor:
            error = RunError("The worker died, perhaps for lack of memory.")
            yield index, Harvest(failures=[job.failure(error)])


def on_cluster(jobs: Sequence[Job], scheduler: str) -> Finished:
    """The workers need bci-online, and the recordings at the same paths."""
    distributed = require("distributed", extra="cluster", purpose="--scheduler")
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler} ({error}). Start one with `dask scheduler` "
            "and give the address that it prints."
        ) from error
    with client:
        if not client.nthreads():
            log.warning("The scheduler has no worker yet; waiting. Start one with `dask worker`.")
        futures = {client.submit(run_job, job, pure=False): n for n, job in enumerate(jobs)}
        for future in distributed.as_completed(futures, loop=client.loop):
            index = futures[future]
            try:
                harvest = future.result()
            except Exception as error:
                harvest = Harvest(failures=[jobs[index].failure(error)])
            yield index, harvest


def _numbered(index: int, job: Job) -> tuple[int, Harvest]:
    return index, run_job(job)
