import pytest

from neural_ivp import InputError
from neural_ivp.reporting.wandb_login import has_login, reason_to_stay_offline


@pytest.mark.parametrize(
    ("netrc", "server", "expected"),
    [
        ("machine api.wandb.ai login user password made-up", None, True),
        ("machine api.forge.coreweave.com login user password made-up", None, True),
        ("machine own.test:8080 login user password made-up", "https://own.test:8080", True),
        ("machine api.wandb.ai login user password made-up", "https://own.test", False),
        ("machine api.wandb.ai login user", None, False),
        ("default login anonymous password made-up", None, False),
        ("not a netrc file", None, False),
    ],
)
def test_a_login_is_a_key_for_the_chosen_server(tmp_path, netrc, server, expected):
    (tmp_path / "netrc").write_text(netrc + "\n")
    if server:
        (tmp_path / "wandb-config").mkdir()
        (tmp_path / "wandb-config/settings").write_text(f"[default]\nbase_url = {server}\n")
    assert has_login() == expected


def test_a_key_goes_online_only_if_nothing_asks_for_offline(monkeypatch):
    monkeypatch.setenv("WANDB_API_KEY", "made-up")
    assert reason_to_stay_offline("online") == "WANDB_MODE=offline"
    monkeypatch.delenv("WANDB_MODE")
    assert reason_to_stay_offline("offline") == "logger.mode=offline"
    assert reason_to_stay_offline("auto") is None


def test_online_without_a_login_is_refused(monkeypatch):
    monkeypatch.delenv("WANDB_MODE")
    with pytest.raises(InputError, match="wandb login"):
        reason_to_stay_offline("online")
