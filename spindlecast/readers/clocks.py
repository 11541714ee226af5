"""The start of a recording. Scorers go by the lab's clock, and MNE's readers differ in which clock they give."""

from datetime import UTC

import mne

from spindlecast.sensors.choice import Say

# These hold the lab's time, which MNE takes for this computer's and converts to UTC.
CONVERTED = ("EGI", "Neuralynx", "Neuroscan")
# These hold true UTC. Only MEF3 can name the lab's zone as well.
UNIVERSAL = ("ANT Neuro", "Blackrock", "BTi", "KIT", "MEF3", "NEDF")
NO_START_S = 2 * 86400  # a start so near to 1970 is a placeholder


def mend_start(raw: mne.io.BaseRaw, maker: str, say: Say) -> None:
    """Afterwards `meas_date` is the lab's time, or else UTC with the lab's zone in `utc_offset`."""
    start = raw.info["meas_date"]
    if start is None or maker not in CONVERTED + UNIVERSAL or raw.info.get("utc_offset"):
        return
    if start.timestamp() < NO_START_S:
        raw.set_meas_date(None)
    elif maker in CONVERTED:
        raw.set_meas_date(start.astimezone().replace(tzinfo=UTC))
    else:
        local = start.astimezone()
        with raw.info._unlock():
            raw.info["utc_offset"] = f"{local:%z}"
        say(
            f"The recording gives its start in UTC, without the lab's zone. By this computer's zone it is "
            f"{local:%H:%M:%S}. If the lab's clock showed another time, place stages with --hypnogram-offset."
        )
