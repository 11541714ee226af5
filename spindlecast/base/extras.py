"""The packages of the extra `formats`, which MNE needs for some files."""

from importlib import import_module
from pathlib import Path

from spindlecast.base.errors import InputError


def need_for_format(package: str, path: Path, maker: str) -> None:
    """Refuse the file unless the package can be imported. maker: the format's name."""
    try:
        import_module(package)
    except ImportError as error:
        state = "is not installed" if error.name == package else f"cannot be imported ({error})"
        raise InputError(
            f"{path} is in the format of {maker}. That needs the package {package}, which {state}. In spindlecast's "
            "folder, install it with: pip install '.[formats]'"
        ) from None
