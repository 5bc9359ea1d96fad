"""Many jobs from one command: a grid or an Optuna search, on local cores or on SLURM.

A *plan* (`grid`, `study`) chooses the jobs, a *launcher* (`local`, `slurm`) runs them, and `drive`
joins the two. They share state only through the multirun's folder (`ledger`), so any process can be
killed and the same command goes on. The process that drives never trains.
"""
