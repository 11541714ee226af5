"""pylsl, or a clear error. Some of its wheels come without liblsl, and a replay needs neither."""

from spindlecast.base.errors import InputError

NO_LIBLSL = (
    "LSL cannot be used, as its library liblsl is missing or does not load. Install it with `conda install -c "
    "conda-forge liblsl` or `brew install labstreaminglayer/tap/lsl`, or set PYLSL_LIB to its file. "
    "`spindlecast replay` works without it."
)

try:
    import pylsl
except (ImportError, OSError, RuntimeError) as error:
    raise InputError(NO_LIBLSL) from error

__all__ = ["pylsl"]
