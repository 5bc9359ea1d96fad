"""Bring the ranks together: either srun has started them all, or this process starts the rest.

The calling process is rank 0, so its callbacks and its result never have to be pickled, and the
others import only this package. They don't run the user's script, or a whole sweep, over again.
"""

import itertools
import os
import pickle
import socket
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from datetime import timedelta
from functools import cache

import torch
import torch.distributed as dist
from lightning.fabric.plugins.environments import SLURMEnvironment

from neural_ivp._errors import InputError
from neural_ivp.config.settings import TrainerSettings
from neural_ivp.solvers.ranks import Ranks
from neural_ivp.training.devices import choose_device, count_devices, identify

_LOOPBACK = "127.0.0.1"
_MEETING = timedelta(minutes=10)  # for all ranks to start
_SILENCE = timedelta(hours=6)  # rank 0 may take long over a verdict; a dead rank shows at once
_runs = itertools.count()

# A scheduler signals every process of a job. The others wait for rank 0 to stop them, so that it
# can write a checkpoint first.
_START = """
import pickle, signal, sys
for name in ("SIGINT", "SIGTERM", "SIGUSR1", "SIGUSR2"):
    if hasattr(signal, name):
        signal.signal(getattr(signal, name), signal.SIG_IGN)
sys.path[:] = pickle.load(sys.stdin.buffer)
from neural_ivp.training.launch import serve
serve()
"""


@contextmanager
def launch(trainer: TrainerSettings, work: Callable[[Ranks], None]) -> Iterator[Ranks]:
    """Join the ranks that `trainer` asks for. Any that have to be started run `work`."""
    tasks = int(os.environ.get("SLURM_STEP_NUM_TASKS", "1"))  # only srun sets this
    if trainer.up_to:  # devices=auto
        started = max(1, min(tasks, trainer.up_to) // trainer.nodes)
        trainer = replace(trainer, devices=started if tasks > 1 else count_devices(trainer))
    if trainer.ranks == 1:
        yield Ranks(choose_device(trainer))
    elif tasks > 1 or trainer.nodes > 1:
        with _join_srun(trainer, tasks) as ranks:
            yield ranks
    else:
        with _start_others(trainer, work) as ranks:
            yield ranks


@contextmanager
def _join_srun(trainer: TrainerSettings, tasks: int) -> Iterator[Ranks]:
    nodes = int(os.environ.get("SLURM_STEP_NUM_NODES", "1"))
    if (tasks, nodes) != (trainer.ranks, trainer.nodes):
        raise InputError(
            f"trainer.nodes={trainer.nodes} trainer.devices={trainer.devices}: this needs a task "
            f"for each device, but has {tasks} on {nodes} node{'s' * (nodes > 1)}. Start it with "
            f"srun --nodes={trainer.nodes} --ntasks-per-node={trainer.devices}."
        )
    device = choose_device(trainer, int(os.environ["SLURM_LOCALID"]), bound=True)
    ranks = Ranks(device, int(os.environ["SLURM_PROCID"]), tasks, by_srun=True)
    store = dist.PrefixStore(str(next(_runs)), _srun_store(ranks.rank, nodes))
    _refuse_shared_gpu(store, ranks, trainer)
    with _group(store, ranks, local=nodes == 1):
        yield ranks


def _refuse_shared_gpu(store: dist.Store, ranks: Ranks, trainer: TrainerSettings) -> None:
    """A rank that sees one GPU can't tell by itself whether it is its own, or the node's only."""
    store.set(f"gpu/{ranks.rank}", identify(ranks.device) if ranks.device.type == "cuda" else "")
    gpus = [name for rank in range(ranks.size) if (name := store.get(f"gpu/{rank}"))]
    if len(set(gpus)) == len(gpus):
        return
    store.set(f"told/{ranks.rank}", "")
    if ranks.rank == 0:  # the store ends with this process
        store.wait([f"told/{rank}" for rank in range(ranks.size)])
    raise InputError(
        f"trainer.devices={trainer.devices}: {len(gpus)} ranks have only {len(set(gpus))} "
        f"GPU{'s' * (len(set(gpus)) > 1)} between them, and can't share one. Reserve one for each "
        f"task, as with --gpus-per-node={trainer.devices}, or start fewer tasks."
    )


@cache
def _srun_store(rank: int, nodes: int) -> dist.Store:
    """One for all runs of a multirun, since a rank may reach the next run before rank 0 does."""
    step = 16 * int(os.environ["SLURM_JOB_ID"]) + int(os.environ["SLURM_STEP_ID"])
    port = int(os.environ.get("MASTER_PORT", 15_000 + step % 15_000))
    if nodes == 1:
        return _listen(port) if rank == 0 else dist.TCPStore(_LOOPBACK, port, timeout=_MEETING)
    first = SLURMEnvironment.resolve_root_node_address(os.environ["SLURM_STEP_NODELIST"])
    host = os.environ.get("MASTER_ADDR", first)
    return dist.TCPStore(host, port, is_master=rank == 0, timeout=_MEETING)


def _listen(port: int) -> dist.TCPStore:
    """Given no socket, torch would listen on every interface."""
    server = socket.create_server((_LOOPBACK, port))
    port = server.getsockname()[1]
    return dist.TCPStore(
        _LOOPBACK, port, is_master=True, timeout=_MEETING, master_listen_fd=server.detach()
    )


@contextmanager
def _start_others(trainer: TrainerSettings, work: Callable[[Ranks], None]) -> Iterator[Ranks]:
    everyone = [
        Ranks(choose_device(trainer, rank), rank, trainer.devices)
        for rank in range(trainer.devices)
    ]
    store = _listen(0)
    with ExitStack() as stack:
        others = [stack.enter_context(_process()) for _ in everyone[1:]]
        for process, ranks in zip(others, everyone[1:], strict=True):
            _send(process, sys.path)
            _send(process, (store.port, ranks, work))
        for rank, process in enumerate(others, 1):
            assert process.stdout is not None
            if b"ready\n" not in process.stdout:  # else we would wait for it until the timeout
                raise RuntimeError(f"Rank {rank} ended with status {process.wait()} as it started.")
        with _group(store, everyone[0], local=True):
            try:
                yield everyone[0]
            finally:
                stack.close()  # before they can complain of a lost connection


@contextmanager
def _process() -> Iterator["subprocess.Popen[bytes]"]:
    process = subprocess.Popen(
        [sys.executable, "-P", "-c", _START],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        start_new_session=True,
    )
    try:
        yield process
    finally:
        process.kill()
        process.communicate()  # closes the pipes, and waits


def _send(process: "subprocess.Popen[bytes]", message: object) -> None:
    assert process.stdin is not None
    with suppress(BrokenPipeError):  # its end is reported when it fails to answer
        pickle.dump(message, process.stdin)
        process.stdin.flush()


def serve() -> None:
    """The life of a rank that rank 0 started. It ends when rank 0 does, however that ends."""
    port, ranks, work = pickle.load(sys.stdin.buffer)

    def watch() -> None:
        os.read(sys.stdin.fileno(), 1)
        os._exit(1)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    print("\nready", flush=True)
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # nobody reads any more
    try:
        with _group(dist.TCPStore(_LOOPBACK, port, timeout=_MEETING), ranks, local=True):
            work(ranks)
            watcher.join()
    except RuntimeError:
        watcher.join(1.0)  # if the cause is rank 0's death, there is nothing to add
        raise


@contextmanager
def _group(store: dist.Store, ranks: Ranks, local: bool) -> Iterator[None]:
    """Gradients on GPUs travel by NCCL, and all else by Gloo."""
    backend = "gloo"
    if ranks.device.type == "cuda":
        backend = "cpu:gloo,cuda:nccl"
        torch.cuda.set_device(ranks.device)
    with ExitStack() as stack:
        stack.callback(setattr, sys, "excepthook", sys.excepthook)  # torch replaces it
        loopbacks = [name for _, name in socket.if_nameindex() if name in ("lo", "lo0")]
        for key in ("GLOO_SOCKET_IFNAME", "NCCL_SOCKET_IFNAME"):
            if local and loopbacks and key not in os.environ:
                os.environ[key] = loopbacks[0]
                stack.callback(os.environ.pop, key)
        dist.init_process_group(
            backend, store=store, rank=ranks.rank, world_size=ranks.size, timeout=_SILENCE
        )
        stack.callback(dist.destroy_process_group)
        yield
