"""Decide whether W&B can go online. This reads local files only, and never prompts."""

import configparser
import netrc
import os
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

from neural_ivp._errors import InputError

_HOSTED = ("api.wandb.ai", "api.forge.coreweave.com")  # two names of the one service


def reason_to_stay_offline(mode: str) -> str | None:
    """None if a run with this `logger.mode` should go online."""
    if mode == "offline":
        return "logger.mode=offline"
    if os.environ.get("WANDB_MODE") in ("offline", "dryrun"):
        return "WANDB_MODE=offline"
    if has_login():
        return None
    if mode == "online":
        raise InputError(
            "logger.mode: online needs a W&B login, and there is none. Run `wandb login`, or set "
            "WANDB_API_KEY, or leave logger.mode out to log offline."
        )
    return "no login"


def has_login() -> bool:
    """Whether there is a key where `wandb login` or the environment would put one."""
    if os.environ.get("WANDB_API_KEY") or os.environ.get("WANDB_IDENTITY_TOKEN_FILE"):
        return True
    host = urlsplit(_server()).netloc
    hosts = _HOSTED if not host or host in _HOSTED else (host,)
    for path in [os.environ["NETRC"]] if os.environ.get("NETRC") else ["~/.netrc", "~/_netrc"]:
        with suppress(OSError, ValueError, RuntimeError, netrc.NetrcParseError):
            # Not `authenticators`, which falls back on a default entry meant for other servers.
            entries = netrc.netrc(Path(path).expanduser()).hosts
            return any(host in entries and entries[host][2] for host in hosts)
    return False


def _server() -> str:
    """`wandb login --host` records a private server in the client's settings file."""
    settings = configparser.ConfigParser(interpolation=None)
    with suppress(ValueError, RuntimeError, configparser.Error):
        folder = Path(os.environ.get("WANDB_CONFIG_DIR") or "~/.config/wandb").expanduser()
        settings.read([folder / "settings", "wandb/settings", ".wandb/settings"])
    return os.environ.get("WANDB_BASE_URL") or settings.get("default", "base_url", fallback="")
