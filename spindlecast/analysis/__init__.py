"""Measures of a whole nap, and of many. Each takes a run's tables or `Signals`, and gives a pandas table.

docs/analysis.md has their methods and their errors. One that the data cannot support raises `InputError`.
"""

from spindlecast.analysis.agreement import agreement, sigma_power, unique_events, where_they_lie
from spindlecast.analysis.audit import audit_summary, audit_triggers
from spindlecast.analysis.clusters import cluster_topographies, topographies
from spindlecast.analysis.coincidence import coincidence, meg_and_eeg, meg_lead
from spindlecast.analysis.density import by_region, event_density, otsu
from spindlecast.analysis.group import icc, modality_model, region_model
from spindlecast.analysis.propagation import co_occurrence, lead_lag, leading_regions
from spindlecast.analysis.sleep_statistics import architecture
from spindlecast.analysis.sources import compare_methods, film
from spindlecast.analysis.waves import global_spindles, largest_isolated
from spindlecast.preprocessing.signals import Signals

__all__ = [
    "Signals",
    "agreement",
    "architecture",
    "audit_summary",
    "audit_triggers",
    "by_region",
    "cluster_topographies",
    "co_occurrence",
    "coincidence",
    "compare_methods",
    "event_density",
    "film",
    "global_spindles",
    "icc",
    "largest_isolated",
    "lead_lag",
    "leading_regions",
    "meg_and_eeg",
    "meg_lead",
    "modality_model",
    "otsu",
    "region_model",
    "sigma_power",
    "topographies",
    "unique_events",
    "where_they_lie",
]
