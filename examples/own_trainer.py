"""Train the paper's pendulum under a stock Lightning Trainer, with a term added to the cost."""

import sys

import torch
from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger

import neural_ivp


class Conserving(neural_ivp.System):
    """A pendulum that is also penalised for any change in its energy."""

    def __init__(self, problem: str, weight: float = 1.0, **options: object) -> None:
        super().__init__(problem, **options)
        self.weight = weight

    def extra_cost(self, t: torch.Tensor) -> torch.Tensor:
        energy = self.velocity(t) ** 2 / 2 - torch.cos(self(t))
        return self.weight * energy.var()


def main(epochs: int = 2000, folder: str = "outputs/own_trainer") -> neural_ivp.Solution:
    system = Conserving("pendulum", weight=0.5, optimiser="adam", width=32)
    best = ModelCheckpoint(monitor="cost", every_n_epochs=max(1, epochs // 20))
    trainer = Trainer(
        accelerator="cpu",
        max_epochs=epochs,
        logger=CSVLogger(folder),
        log_every_n_steps=1,
        callbacks=[best, EarlyStopping("cost", patience=500)],
    )
    trainer.fit(system, neural_ivp.TimeGridDataModule(N_T=256))

    solution = Conserving.load_from_checkpoint(best.best_model_path).solution()
    print(solution.message)
    return solution


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
