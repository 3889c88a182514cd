"""Where long computations say how far they are. The command shows it, and a script may too."""

import logging

PROGRESS = logging.getLogger("aoi_gym.progress")


COMPILING = "compiling for this machine, which can take half a minute; later runs are spared that"
