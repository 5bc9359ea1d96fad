"""What a run shows and leaves behind: progress, files, figures, a page, and W&B."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from neural_ivp.reporting.folder import write_result, write_run
    from neural_ivp.reporting.progress import Progress
    from neural_ivp.reporting.summary import print_summary
    from neural_ivp.reporting.wandb_tracker import tracking

__all__ = ["Progress", "print_summary", "tracking", "write_result", "write_run"]

# Imported on first use: a sweep's page needs `page` and `style`, but not torch.
_HOMES = {
    "Progress": "progress",
    "print_summary": "summary",
    "tracking": "wandb_tracker",
    "write_result": "folder",
    "write_run": "folder",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
