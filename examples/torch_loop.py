"""Solutions inside your own PyTorch loop: aim three balls, with air drag, at three points."""

import torch

import neural_ivp

THROW = {
    "equations": ["r'' = [0, -9.81] - drag*norm(r')*r'"],
    "parameters": {"drag": 0.03},
    "initial": {"r": [0, 0], "r'": [10, 10]},
    "time": [0, 2],
}
TARGETS = torch.tensor([[20.0, 3.0], [10.0, 8.0], [15.0, 0.0]], dtype=torch.float64)


def landing(velocities: torch.Tensor) -> torch.Tensor:
    """The positions at t = 2, as a differentiable function of the launch velocities."""
    return neural_ivp.solve_many(THROW, {"r'": velocities}, reference="none")([2.0])[:, 0]


def aim() -> torch.Tensor:
    velocities = torch.full_like(TARGETS, 10.0, requires_grad=True)
    optimiser = torch.optim.LBFGS([velocities], max_iter=50, line_search_fn="strong_wolfe")

    def closure() -> torch.Tensor:
        optimiser.zero_grad()
        loss = (landing(velocities) - TARGETS).square().sum()
        loss.backward()
        return loss

    optimiser.step(closure)
    return velocities.detach()


if __name__ == "__main__":
    found = aim()
    for velocity, position in zip(found.numpy(), landing(found).numpy(), strict=True):
        print(f"Launched at {velocity.round(4)}, it is at {position.round(4)}.")
