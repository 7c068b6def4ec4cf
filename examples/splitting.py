"""The algorithm of `lossnet.methods.Splitting`, in plain Python and a thousand times slower.

The *main trial* is a plain simulation. Whenever it leaves the usual states, a *retrial* branches
off and answers for the time until it is back. A retrial is split into lighter copies as it enters
rarer states, and the copies end as they fall back. Blocking is the weighted time without a place.

States are sorted into *cells*, and all copies in a cell should weigh about as much as the cell is
likely. Each cell then gets the same work. A cell is set by two things:

- the places left on the class's own paths;
- the link whose first-path calls are furthest into the tail of the offered traffic, and how far.

The second finds ways to block that begin elsewhere. Below, class 1 is blocked mostly when another
link fills and overflows onto its own, of which its own places give no warning.

The core adds sources, channels and rules, more coordinates, and more work for the cells that have
been seen to lead to blocking.
"""

import math
import random
import statistics
from collections import defaultdict
from functools import cache
from typing import NamedTuple

HOME = None
# A link counts as rare from this minus log probability on.
LEAST_RARITY = 2
# A class with less load than this is too seldom to wait for.
SELDOM_LOAD = 0.05
# One split makes at most 2 ** this copies, in case a cell is less rare than it has seemed.
MOST_STAGES = 4


class Traffic(NamedTuple):
    """One class of calls, each of one unit, with a holding time of 1."""

    load: float
    paths: list[list[int]]
    """The links of each path, in the order in which they are tried."""


class Chain:
    """The network as a Markov chain. A state has the number of calls on each path of each class."""

    def __init__(self, capacities: list[int], classes: list[Traffic]) -> None:
        self.capacities, self.classes = capacities, classes
        self.paths = [(k, links) for k, own in enumerate(classes) for links in own.paths]
        self.empty = (0,) * len(self.paths)

    def places(self, state: tuple, path: int) -> int:
        def spare(link: int) -> int:
            held = (n for n, (_, links) in zip(state, self.paths, strict=True) if link in links)
            return self.capacities[link] - sum(held)

        return min(map(spare, self.paths[path][1]))

    def paths_of(self, kind: int) -> list[int]:
        return [path for path, (k, _) in enumerate(self.paths) if k == kind]

    def events(self, state: tuple) -> list[tuple[float, tuple, bool]]:
        """Each event's rate, the state after it, and whether it is a seldom arrival."""

        def changed(path: int, by: int) -> tuple:
            return (*state[:path], state[path] + by, *state[path + 1 :])

        events = [(calls, changed(path, -1), False) for path, calls in enumerate(state) if calls]
        for kind, own in enumerate(self.classes):
            if free := [path for path in self.paths_of(kind) if self.places(state, path)]:
                events.append((own.load, changed(free[0], 1), own.load < SELDOM_LOAD))
        return events

    def rarity(self, state: tuple, link: int) -> int:
        """Minus the log of Chernoff's bound on the link's first-path calls, were none refused."""
        users = [k for k, own in enumerate(self.classes) if link in own.paths[0]]
        calls = sum(state[self.paths_of(k)[0]] for k in users)
        load = sum(self.classes[k].load for k in users)
        return int(calls * math.log(calls / load) - calls + load) if calls > load else 0


class Splitting:
    """Estimates the blocking of class number `kind`. A trial at *stage* s weighs 2 ** -s."""

    def __init__(self, chain: Chain, kind: int, seed: int) -> None:
        self.chain, self.kind, self.random = chain, kind, random.Random(seed)
        self.events, self.cell = cache(chain.events), cache(self.find_cell)
        self.state = chain.empty
        self.main_events = 0
        self.visits = defaultdict(float)  # Weighted events, by cell.
        self.stages = {}
        self.blocked_time = self.time = 0.0

    def places(self, state: tuple) -> int:
        return sum(self.chain.places(state, path) for path in self.chain.paths_of(self.kind))

    def find_cell(self, state: tuple) -> tuple | None:
        links = range(len(self.chain.capacities))
        rarity, link = max((self.chain.rarity(state, link), link) for link in links)
        peak = (rarity, link) if rarity >= LEAST_RARITY else None
        places = self.places(state)
        is_usual = peak is None and places > self.places(self.chain.empty) // 2
        return HOME if is_usual else (places, peak)

    def stage_now(self, cell: tuple) -> int:
        """The stage at which the cell would get as many events as the main trial. Blocking has no
        use for cells that are far rarer than itself."""
        floor = self.blocked_time / max(self.time, 1) / 30
        chance = max(self.visits[cell] / self.main_events, floor)
        return max(0, int(-math.log2(chance))) if self.visits[cell] else 0

    def forced_stage(self, state: tuple, stage: int, chance: float) -> int:
        """The stage after a seldom arrival that had this chance of being the next event."""
        if (cell := self.cell(state)) is HOME:
            return stage
        wanted = self.stage_now(cell) if self.visits[cell] else math.inf
        return max(stage, min(wanted, stage + int(math.log2(1 + 2 / chance))))

    def split(self, state: tuple, stage: int, new_stage: int, chance: float = 1) -> None:
        """Follows the copies of a trial that goes from one stage to a later one: one copy that is
        born at the next stage, two at the stage after that, and so on. If the trial has only some
        `chance` of making that step, only that share of the copies is followed."""
        rank = 1 + self.random.random() / chance
        while rank < 2 ** (new_stage - stage):
            self.follow(state, new_stage, birth=stage + 1 + int(math.log2(rank)))
            rank += 1 / chance

    def step(self, state: tuple, stage: int, is_scored: bool) -> tuple[tuple, int, float]:
        """One event. Gives the state and the stage after it, and the mean time that it takes."""
        events = self.events(state)
        rates = [rate for rate, _, _ in events]
        time = 1 / sum(rates)
        # A seldom arrival would make a great many copies, but hardly ever come. So it makes none
        # when it does come, and its copies are made here, at the same mean rate.
        for rate, after, is_seldom in events:
            if is_seldom and is_scored:
                self.split(after, stage, self.forced_stage(after, stage, rate * time), rate * time)
        rate, after, is_seldom = self.random.choices(events, rates)[0]
        return after, self.forced_stage(after, stage, rate * time) if is_seldom else stage, time

    def follow(self, state: tuple, stage: int, birth: int) -> None:
        """Follows a retrial until it is home, or falls below the stage of its birth. Its elders
        then weigh more again, so exactly one of a family outlives each fall."""
        while (cell := self.cell(state)) is not HOME:
            # Trials are ended by stages that stand still while a family of retrials runs.
            planned = self.stages.get(cell, math.inf)
            stage = min(stage, planned + 1)
            if stage < birth:
                return
            wanted = min(planned, self.stage_now(cell), stage + MOST_STAGES)
            if wanted > stage:
                self.split(state, stage, wanted)
                stage = wanted
            weight, is_blocked = 2.0**-stage, cell[0] == 0
            self.visits[cell] += weight
            state, stage, time = self.step(state, stage, is_scored=True)
            self.blocked_time += is_blocked * weight * time

    def batch(self, events: int) -> tuple[float, float]:
        """Advances the main trial. Gives the weighted time without a place, and the time in all."""
        self.stages = {cell: self.stage_now(cell) for cell, seen in self.visits.items() if seen}
        before = self.blocked_time, self.time
        for _ in range(events):
            self.main_events += 1
            was_home = self.cell(self.state) is HOME
            self.state, stage, time = self.step(self.state, 0, is_scored=was_home)
            self.time += time
            if was_home:
                self.follow(self.state, stage, birth=0)
        return self.blocked_time - before[0], self.time - before[1]


def blocking(chain: Chain, kind: int, batches: int = 60, seed: int = 1) -> tuple[float, float]:
    """The class's blocking and its standard error. As many batches again first learn the stages."""
    splitting = Splitting(chain, kind, seed)
    results = [splitting.batch(50) for _ in range(2 * batches)][batches:]
    time = statistics.fmean(time for _, time in results)
    shares = [blocked / time for blocked, _ in results]
    return statistics.fmean(shares), statistics.stdev(shares) / math.sqrt(batches)


if __name__ == "__main__":
    import lossnet as ln

    chain = Chain([5, 2], [Traffic(0.5, [[0], [1]]), Traffic(1e-4, [[1]])])
    network = ln.Network([5, 2], [0.5, 1e-4], [[1, 0], [0, 1]], alternates=[[[0, 0], [1, 0]]])
    print("Splitting gives {:.2e} +- {:.1e}.".format(*blocking(chain, 1, batches=30)))
    print(f"The exact value is {ln.solve(network, 'exact').blocking[1]:.2e}.")
