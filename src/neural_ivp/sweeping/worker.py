"""Run one job of a multirun, in whichever process the launcher chose."""

import sys
import traceback
from contextlib import nullcontext, suppress

from neural_ivp._errors import InputError
from neural_ivp.analysis.result import Result, write_result
from neural_ivp.runs.job import Job, run_job
from neural_ivp.sweeping.ledger import Ledger


def work(ledger: Ledger, number: int, quiet: bool, rank: int = 0) -> int:
    """Returns the job's exit status. A crash is recorded, not raised."""
    # The job of a killed multirun may still be writing its checkpoint.
    with ledger.lock(f"{number}.run") if rank == 0 else nullcontext():
        if ledger.is_final(number):
            return 0
        try:
            return run_job(_job(ledger, number, quiet))
        except Exception as error:
            expected = isinstance(error, InputError | OSError)
            if not expected:
                traceback.print_exc()
            result = ledger.result(number)
            if rank == 0 and (result is None or result.status == "interrupted"):
                failure = Result("failed", str(error) if expected else repr(error))
                with suppress(OSError):  # the disk may be why; the driver then finds out too
                    write_result(failure, ledger.job_folder(number))
            return 1
        finally:
            sys.stdout.flush()


def _job(ledger: Ledger, number: int, quiet: bool) -> Job:
    entry, prune = ledger.entry(number), None
    if entry.prunable:
        from neural_ivp.sweeping.journal import Pruner  # a grid has no need of Optuna

        prune = Pruner(ledger.journal, number, entry.config["epochs"])
    group = f"{ledger.folder.parent.name}/{ledger.folder.name}"
    return Job(entry.config, entry.name, ledger.job_folder(number), group, prune, quiet)
