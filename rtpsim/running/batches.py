"""Deals out the walkers of one point in batches, and adds up what comes back."""

import collections
import math

from rtpsim.config.settings import Config
from rtpsim.results.tally import Range, Tally
from rtpsim.running.tasks import Outcome

# of the usual batch. A smaller one would cost more to deal than it saves in waiting
SMALLEST_SHARE = 1 / 16


class Dealer:
    def __init__(self, config: Config, tally: Tally, wanted: Range) -> None:
        self.config, self.tally = config, tally
        self.undealt = collections.deque(tally.missing(wanted))
        self.wanted = wanted[1] - wanted[0]
        self._fits_one_batch = False
        self._block, self._rate, self._asked = 0, 0.0, False

    @property
    def ready(self) -> bool:
        """Part of a block costs as much as a whole one, so nothing is dealt until a worker has told
        its size.
        """
        return bool(self.undealt and (self._block or not self._asked))

    @property
    def left(self) -> int:
        return sum(stop - start for start, stop in self.undealt)

    def learn_from(self, other: "Dealer", seconds: float) -> None:
        """Lets a small point go in one batch, if another's speed says that `seconds` will do.

        It would otherwise take three tasks, to find its block, to find its speed, and to finish.
        """
        if self._asked or not other._rate:
            return
        own_work, others_work = (
            each.config.events_per_walker + len(each.config.snapshot_times)
            for each in (self, other)
        )
        if self.left * own_work < seconds * other._rate * others_work:
            self._block, self._asked, self._fits_one_batch = other._block, True, True

    def deal(self, seconds: float, devices: float, size: int | None) -> Range:
        """About `seconds` of work, in whole blocks; less towards the end, so that all devices
        finish together.
        """
        if not self._asked:
            self._asked = True
            return 0, 0
        start, stop = self.undealt.popleft()
        if size is None and self._fits_one_batch:
            size = stop - start
        elif size is None:
            left = stop - start + self.left
            usual = self._rate * seconds
            near_the_end = (
                max(left / (2 * devices), usual * SMALLEST_SHARE) if devices > 1 else usual
            )
            blocks = max(int(min(usual, near_the_end)) // self._block, 1)
            size = blocks * self._block - start % self._block
        size = math.ceil(size / self.config.unit) * self.config.unit
        if start + size < stop:
            self.undealt.appendleft((start + size, stop))
        return start, min(start + size, stop)

    def receive(self, outcome: Outcome) -> None:
        self.tally += outcome.tally
        self._block = outcome.block
        if outcome.tally.walkers:
            self._rate = max(outcome.tally.walkers, outcome.block) / max(outcome.seconds, 1e-6)
