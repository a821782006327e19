"""Runs on a Dask cluster."""

import itertools
from collections.abc import Generator, Sequence
from typing import Any

from swarmframe.base.errors import InputError, missing_extra
from swarmframe.experiments.sweep_job import WORKER_DIED, Job, Outcome, perform

_PATIENCE = 10  # s to reach the scheduler
_LOOK_FOR_WORKERS_EVERY = 1.0  # s


def connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise missing_extra("--scheduler", "cluster") from None
    try:
        return Client(address, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"--scheduler: cannot reach a Dask scheduler at {address!r}: {error}") from None


def on_cluster(jobs: Sequence[Job], client: Any) -> Generator[tuple[Job, Outcome]]:
    """Outcomes as they finish. Dask itself moves a run from a worker that dies to another."""
    from distributed import KilledWorker, wait

    waiting = iter(jobs)
    busy: dict[Any, Job] = {}
    try:
        while True:
            # One run for each worker: Dask blames a worker's death on all that it held, queued ones too.
            room = max(len(client.nthreads()), 1) - len(busy)
            for job in itertools.islice(waiting, max(room, 0)):
                busy[client.submit(_perform, _Parcel(job), pure=False)] = job
            if not busy:
                return
            try:
                with client.as_current():
                    wait(list(busy), timeout=_LOOK_FOR_WORKERS_EVERY, return_when="FIRST_COMPLETED")
            except TimeoutError:
                continue
            for future in [future for future in busy if future.done()]:
                try:
                    outcome = future.result()
                except KilledWorker:
                    outcome = WORKER_DIED
                yield busy.pop(future), outcome
    except Exception as error:
        raise InputError(
            f"--scheduler: the cluster failed: {type(error).__name__}: {error!s:.300}\n"
            "The scheduler and every worker must be running, with swarmframe installed."
        ) from error


class _Parcel:
    """Dask looks for tasks inside tuples and dataclasses, and rebuilds them; it leaves this alone."""

    def __init__(self, job: Job) -> None:
        self.job = job


def _perform(parcel: _Parcel) -> Outcome:
    return perform(parcel.job)
