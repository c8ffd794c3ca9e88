"""Your own attack: a jammer that waits for a sample, and then jams for a while."""

import jamloop


class Ambush(jamloop.Strategy):
    def __init__(self, rng, length):
        self.length = length
        self.until = -1

    def jams(self, step, sampled):
        if sampled and step > self.until + 2:  # it needs two steps to recover
            self.until = step + self.length
        return step < self.until


scenario = jamloop.Scenario.load("reactor").with_attack({"kind": Ambush, "length": 1})
result = jamloop.sweep(scenario.set({"steps": 500}), {"attack.length": [0, 1, 4]})
for row in result.rows:
    print(f"bursts of {row['attack.length']}: {row['lost_duty']:.0%} lost, cost {row['cost']:.3g}")
