"""Where the processor time of a detect at the paper's full size goes."""

import threading
import time
from collections import Counter
from contextlib import ExitStack
from unittest.mock import patch

import robustdask as rd
from benchmarks.growth import PAPER_ACCOUNTS
from benchmarks.measure import print_table, scratch, simulated
from robustdask.jobs.runs import event_search
from robustdask.kernels import echoes, har, scores, trend, typology
from robustdask.methods import screening
from robustdask.methods.analysis import Analysis
from robustdask.store import arrays, strips

# A call's time goes to the innermost of these.
STEPS = {
    "Reading and decoding, twice": [(arrays, "read"), (arrays, "read_text"), (strips.Strip, "read")],
    "Screening": [(screening, "measure_activity")],
    "LTE": [(trend, "fit_trend")],
    "Residuals": [(trend, "residuals"), (trend, "is_exact"), (typology, "deviations")],
    "The two HAR fits": [(har, "fit_har")],
    "Forecasts and scores": [(har, "forecast_errors"), (scores, "squared_moments"), (scores, "standardize")],
    "The histogram": [(scores, "tally")],
    "Folding and typing events": [(echoes, "fold"), (echoes, "moves_on"), (typology, "classify")],
    "Sizing events by dummy regressions": [(typology, "dummy_effects")],
    "Copying accounts into slabs, and Python between kernels": [(Analysis, "fit"), (Analysis, "events")],
    "Ranking the event table": [(event_search, "event_table")],
    "Writing": [(arrays, "write"), (arrays, "create")],
}


class Clock:
    """Adds up each thread's processor time by step."""

    def __init__(self):
        self.seconds, self.lock, self.thread = Counter(), threading.Lock(), threading.local()

    def timed(self, step, function):
        def call(*arguments, **options):
            outer, self.thread.inner, start = getattr(self.thread, "inner", 0.0), 0.0, time.thread_time()
            result = function(*arguments, **options)
            taken = time.thread_time() - start
            with self.lock:
                self.seconds[step] += taken - self.thread.inner
            self.thread.inner = outer + taken
            return result

        return call


def main(stores, scale):
    accounts, clock = int(PAPER_ACCOUNTS * scale), Clock()
    store = simulated(stores, accounts)
    rd.detect(rd.simulate(200), top=5)  # compile first
    with scratch(stores) as folder, ExitStack() as stack:
        for step, functions in STEPS.items():
            for owner, name in functions:
                stack.enter_context(patch.object(owner, name, clock.timed(step, getattr(owner, name))))
        wall, total = time.perf_counter(), time.process_time()
        events = len(rd.detect(store, out=folder / "run", screen=False).events)
        wall, total = time.perf_counter() - wall, time.process_time() - total
    seconds = {step: clock.seconds[step] for step in STEPS}
    seconds |= {"Scheduling, and everything else": total - sum(seconds.values()), "All": total}
    rows = [
        [step, f"{taken:.1f}", f"{taken / accounts * 1e6:.1f}", f"{taken / total:.1%}"]
        for step, taken in seconds.items()
    ]
    print_table(["Step", "Processor seconds", "µs per account", "Share"], rows)
    print(f"{accounts:,} accounts and {events:,} events, in {wall:.1f} s on the clock.\n")
