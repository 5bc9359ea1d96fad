"""A solution inside your own PyTorch loop: aim a ball, with air drag, to be at a point at t = 2."""

import torch

import neural_ivp

TARGET = torch.tensor([20.0, 3.0], dtype=torch.float64)


def landing(velocity: torch.Tensor) -> torch.Tensor:
    """The position at t = 2, as a differentiable function of the launch velocity."""
    vx, vy = velocity.tolist()
    problem = {
        "equations": ["x'' = -drag*speed*x'", "y'' = -drag*speed*y' - 9.81"],
        "let": {"speed": "sqrt(x'^2 + y'^2)"},
        "parameters": {"drag": 0.03},
        "initial": {"x": 0, "y": 0, "x'": vx, "y'": vy},
        "time": [0, 2],
    }
    solution = neural_ivp.solve(problem, reference="none")
    by_velocity = torch.stack(list(solution.sensitivity(2, ["x'", "y'"]).values()), dim=-1)
    # The last term is zero, and tells autograd how the position depends on the velocity.
    return (solution(2) + by_velocity @ (velocity - velocity.detach()))[0]


def aim() -> torch.Tensor:
    velocity = torch.tensor([10.0, 10.0], dtype=torch.float64, requires_grad=True)
    optimiser = torch.optim.LBFGS([velocity], line_search_fn="strong_wolfe")

    def closure() -> torch.Tensor:
        optimiser.zero_grad()
        loss = (landing(velocity) - TARGET).square().sum()
        loss.backward()
        return loss

    optimiser.step(closure)
    return velocity.detach()


if __name__ == "__main__":
    found = aim()
    print(f"Launched at {found.numpy().round(4)}, it is at {landing(found).numpy().round(4)}.")
