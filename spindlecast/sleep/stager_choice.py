"""Which stager a run gets, and why it gets none."""

from collections.abc import Sequence
from importlib import import_module

import mne

from spindlecast.base.errors import InputError
from spindlecast.base.settings import Settings
from spindlecast.sensors.roles import rates_of
from spindlecast.sleep.stager import Stager
from spindlecast.sleep.yasa.stager import YasaStager

LOWEST_HZ = 50.0  # YASA itself asks for 80, but even at this rate it agrees with scorers far better than the gate does
ELECTRIC = {"eeg", "seeg", "ecog", "dbs"}


def choose_stager(
    info: mne.Info, brain: Sequence[str], settings: Settings, given: Stager | None, is_human_scalp: bool
) -> tuple[Stager | None, str | None]:
    """The stager, or None with a note on why the gate names the stages. brain: the channels that the gate goes by."""
    if isinstance(given, type):
        raise InputError(f"The stager is the class {given.__name__} itself. Give an instance: {given.__name__}().")
    if given is not None and not isinstance(given, Stager):
        raise InputError(f"The stager is a {type(given).__name__}. Give an instance of a class derived from Stager.")
    if given is None and settings.stager == "gate":
        return None, None
    stager = given or (None if settings.stager == "yasa" else _imported(settings.stager))
    types, rates = set(info.get_channel_types(list(brain))), rates_of(info)
    if not types <= ELECTRIC:
        return None, _note("a stager needs EEG")
    if stager:
        return stager, None
    if types != {"eeg"} or not is_human_scalp or "mouse" in settings.band:
        return None, _note("YASA's classifier is made for human scalp EEG")
    if min(min(rates[name] for name in brain), info["sfreq"]) < LOWEST_HZ:
        return None, _note(f"YASA's classifier needs a rate of {LOWEST_HZ:g} Hz")
    try:
        return YasaStager(), None
    except OSError as error:
        return None, _note(str(error)) + " Run: pip install --upgrade yasa"


def _note(cause: str) -> str:
    return f"The sleep gate names the stages, since {cause}. It tells only N2 and N3, and calls all else W."


def _imported(text: str) -> Stager:
    module, _, name = text.partition(":")
    remedy = "Or use --stager yasa."
    try:
        kind = getattr(import_module(module), name)
    except Exception as error:
        raise InputError(
            f"The stager {text} cannot be imported ({type(error).__name__}: {error}). Install its module, or put its "
            f"folder on PYTHONPATH. {remedy}"
        ) from None
    if not (isinstance(kind, type) and issubclass(kind, Stager)):
        raise InputError(f"{text} is no stager. Derive it from spindlecast.Stager. {remedy}")
    try:
        return kind()
    except Exception as error:
        raise InputError(
            f"The stager {text} cannot be made ({type(error).__name__}: {error}). Give it a method score, and let it "
            f"need no arguments. {remedy}"
        ) from None
