"""Do independent pieces of work in a few processes, and say when each is done."""

import multiprocessing
from collections.abc import Callable, Iterable, Mapping

Task = Callable[[], None]


def work(tasks: Mapping[str, Task], jobs: int) -> None:
    if min(jobs, len(tasks)) <= 1:
        _report(map(_do, tasks.items()), len(tasks))
        return
    # Forking a process that has loaded torch can deadlock. Leaving the pool ends its workers.
    with multiprocessing.get_context("spawn").Pool(min(jobs, len(tasks))) as pool:
        _report(pool.imap_unordered(_do, tasks.items()), len(tasks))


def _do(item: tuple[str, Task]) -> str:
    name, task = item
    task()
    return name


def _report(finished: Iterable[str], total: int) -> None:
    for count, name in enumerate(finished, 1):
        print(f"[{count}/{total}] {name}", flush=True)
