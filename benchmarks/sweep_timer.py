"""Times sweeps on request, for whichever release of jamloop is first on the import path.

It reads a line of JSON for each sweep, [scenario, probability of jamming, steps, seeds], and
answers with a line: [CPU seconds, rows]. So two releases can take turns, each in its own process.
"""

import json
import sys
import time

import jamloop

for request in sys.stdin:
    name, probability, steps, seeds = json.loads(request)
    attack = {"kind": "bernoulli", "probability": probability}
    scenario = jamloop.Scenario.load(name).with_attack(attack).set({"steps": steps})
    began = time.process_time()
    rows = jamloop.sweep(scenario, {}, seeds=seeds, workers=1).rows
    print(json.dumps([time.process_time() - began, rows]), flush=True)
