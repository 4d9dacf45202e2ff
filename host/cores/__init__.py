"""Every core, by name. A new one needs only its entry here."""

from flowsketch.host.cores.af import AF
from flowsketch.host.cores.air import AIR
from flowsketch.host.cores.fea import FEA
from flowsketch.host.cores.gap import GAP
from flowsketch.host.cores.sf import SF

CORES = {kind.params.name: kind for kind in (AIR, GAP, AF, SF, FEA)}
