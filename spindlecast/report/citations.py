"""The works that the report cites."""

from typing import NamedTuple


class Citation(NamedTuple):
    short: str
    reference: str


MYLONAS = Citation(
    "Mylonas et al., 2022",
    "Mylonas D, Sjøgård M, Shi Z, Baxter B, Hämäläinen M, Manoach DS, Khan S (2022). A novel approach to estimating "
    "the cortical sources of sleep spindles using simultaneous EEG/MEG. Frontiers in Neurology 13:871166. "
    "doi:10.3389/fneur.2022.871166",
)
DEHGHANI = Citation(
    "Dehghani et al., 2011",
    "Dehghani N, Cash SS, Halgren E (2011). Emergence of synchronous EEG spindles from asynchronous MEG spindles. "
    "Human Brain Mapping. doi:10.1002/hbm.21183",
)
PIANTONI = Citation(
    "Piantoni et al., 2017",
    "Piantoni G, Halgren E, Cash SS (2017). Spatiotemporal characteristics of sleep spindles depend on cortical "
    "location. NeuroImage 146:236-245. doi:10.1016/j.neuroimage.2016.11.010",
)
SOUZA = Citation(
    "de Souza et al., 2016",
    "de Souza RTF, Gerhardt GJL, Schönwald SV, Rybarczyk-Filho JL, Lemke N (2016). Synchronization and propagation of "
    "global sleep spindles. PLoS ONE 11(3):e0151369. doi:10.1371/journal.pone.0151369",
)
MOUSE = Citation(
    "Experimental Neurobiology, 2017",
    "A novel visualization method for sleep spindles based on source localization of high density EEG (2017). "
    "Experimental Neurobiology 26(6):362. doi:10.5607/en.2017.26.6.362",
)
YASA = Citation(
    "Vallat and Walker, 2021",
    "Vallat R, Walker MP (2021). An open-source, high-performance tool for automated sleep staging. eLife 10:e70092. "
    "doi:10.7554/eLife.70092",
)
MNE = Citation(
    "Gramfort et al., 2013",
    "Gramfort A et al. (2013). MEG and EEG data analysis with MNE-Python. Frontiers in Neuroscience 7:267. "
    "doi:10.3389/fnins.2013.00267",
)
