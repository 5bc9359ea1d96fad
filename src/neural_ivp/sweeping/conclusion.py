"""End a multirun: write its summary and its page, and print the ranking."""

import shlex
from typing import TYPE_CHECKING

from neural_ivp._files import write_atomically
from neural_ivp.sweeping.ledger import Ledger
from neural_ivp.sweeping.summary import as_csv, as_text, ranked, tally, winners

if TYPE_CHECKING:
    from optuna import Study

_SHOWN = 20


def conclude(ledger: Ledger, stopped: int | None, study: "Study | None" = None) -> int:
    """Returns the exit status. `stopped` is the signal that ended the multirun early."""
    from neural_ivp.sweeping.page import write_page  # matplotlib takes a second

    with ledger.lock("summary"):  # so that the last driver to end has the last word
        rows = ranked(ledger, search=study is not None)
        if rows:
            write_atomically(ledger.folder / "summary.csv", as_csv(rows))
            write_page(ledger.folder, rows, study)
    statuses = {row.status for row in rows}
    if rows:
        print(f"\n{as_text(rows[:_SHOWN])}")
        if len(rows) > _SHOWN:
            print(f"and {len(rows) - _SHOWN} more")
        print(f"\n{tally(rows)}")
        for which, best in winners(rows)[:_SHOWN]:
            print(f"Best{which}: {best.entry.command}")
        print(f"Files: {ledger.folder} (summary.csv, report.html)")
    if stopped or "interrupted" in statuses:
        where = shlex.quote(f"hydra.sweep.dir={ledger.folder}")
        print(f"To go on, repeat the command with {where}")
    if stopped:
        return 128 + stopped
    return 0 if "converged" in statuses else 3
