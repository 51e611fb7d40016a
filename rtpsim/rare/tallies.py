"""The tallies of a block of a comb's families."""

from rtpsim.backends.interface import WEIGHT_POWERS
from rtpsim.basics.arrays import Floats
from rtpsim.config.settings import Config
from rtpsim.kernel.block import Block
from rtpsim.rare.comb import comb_tallies


def tallies_of_families(config: Config, block: Block) -> dict[str, Floats]:
    sums, fates = comb_tallies(block, config.rare == "r", len(config.model.walls))
    for each in config.observables if fates else ():
        for name, values in each.of_families(fates).items():  # type: ignore[arg-type]
            powers = WEIGHT_POWERS if name == "counts" else (1, 2)
            sums |= {
                f"{each.name}/{'*'.join([name] * power)}": (values**power).sum(axis=0)
                for power in powers
            }
    return sums
