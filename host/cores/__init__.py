"""Every core, by name. A new one needs only its entry here."""

from flowsketch.host.cores.air import AIR

CORES = {kind.params.name: kind for kind in (AIR,)}
