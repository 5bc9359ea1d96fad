"""Find the class that a config's `_target_` names."""

from pkgutil import resolve_name
from typing import Any

from neural_ivp._errors import InputError


def find_class(target: Any, base: type, key: str) -> Any:
    """Import `target`, and refuse it unless it is a subclass of `base`. Nothing is called."""
    try:
        found = resolve_name(target)
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise InputError(
            f"{key}={target}: this can't be imported: {error}. Give a class's full path, and "
            "install its package or add its folder to PYTHONPATH."
        ) from None
    if not (isinstance(found, type) and issubclass(found, base)):
        raise InputError(f"{key}={target}: this is not a subclass of {base.__name__}.")
    return found
