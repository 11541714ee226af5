"""One modality's way from the preprocessor's channels to the sites that are searched."""

from collections.abc import Sequence

import numpy as np

from spindlecast.base.block import Array
from spindlecast.detectors.sites import Sites
from spindlecast.engine.wave_sites import WaveElectrodes
from spindlecast.inverse.head import Head
from spindlecast.inverse.product import Product
from spindlecast.inverse.projection import Projection
from spindlecast.preprocessing.columns import picking_station
from spindlecast.preprocessing.conveyor import Bundle, Station, buffer, bundle
from spindlecast.preprocessing.preprocessor import Preprocessor
from spindlecast.sensors.choice import modality_of
from spindlecast.sensors.units import MEG_TYPES, working_unit


class SiteSignals:
    """electrodes: those at which the slow waves are read; None to read them at the sites.

    Its `stations` write three bundles: `signal`, of the sites; `sensors`, with the bad ones filled in; and `waves`, in
    which slow waves are sought. With `learns_filters` and a head that allows it, they also write the buffer
    `components`, which the learnt spatial filters take.
    """

    def __init__(
        self, head: Head | None, ch_names: Sequence[str], preprocessor: Preprocessor, electrodes: WaveElectrodes | None,
        learns_filters: bool,
    ) -> None:  # fmt: skip
        self.head, self.ch_names, self.electrodes = head, tuple(ch_names), electrodes
        self.types = types = [preprocessor.types[name] for name in ch_names]
        self.modality = (head and head.modality) or modality_of(types)
        self.has_matrix = head is not None and head.matrix is not None
        self._sfreq, self.stations = preprocessor.conditioner.sfreq, list[Station]()
        self.components: Array | None = None

        if head and self.has_matrix:  # it has a reference of its own, and takes the sensors as they are stored
            stored = self._picked(preprocessor.stored, preprocessor.stored_names, ch_names)
            scales = np.array([working_unit(kind).scale for kind in types])
            settle = round(preprocessor.settle * self._sfreq)
            projection = Projection(head, stored, self._sfreq, scales, np.isin(types, MEG_TYPES), settle)
            self.stations += projection.stations
            self.signal, self.sensors = projection.regions, Bundle(projection.filled, stored.good)
            if learns_filters and head.locator and self.modality != "both":  # there they found fewer spindles
                self.components = buffer(self._sfreq, len(head.locator.whitener))
                product = Product(head.locator.whitener / scales, projection.filled, self.components)
                self.stations.append(product.station)
            names, self.units = head.regions, (head.unit,) * len(head.regions)
        else:
            self.signal = self.sensors = self._picked(preprocessor.sensors, preprocessor.ch_names, ch_names)
            names, self.units = self.ch_names, tuple(working_unit(kind).name for kind in types)
        self.sites = Sites(self.modality, names, head.regions if head else None, head.positions if head else None)

        self.waves = self.signal
        if electrodes or not (self.modality == "meg" or self.has_matrix):  # these need the reference
            wanted = electrodes.sites.names if electrodes else ch_names
            if electrodes or preprocessor.is_referenced is not None:
                self.waves = self._picked(
                    preprocessor.sensors, preprocessor.ch_names, wanted, preprocessor.is_referenced
                )

    def _picked(
        self, source: Bundle, among: Sequence[str], names: Sequence[str], counts: Array | None = None
    ) -> Bundle:
        if tuple(names) == tuple(among) and counts is None:
            return source
        picked = bundle(self._sfreq, len(names))
        self.stations.append(picking_station(source, np.array([among.index(name) for name in names]), picked, counts))
        return picked
