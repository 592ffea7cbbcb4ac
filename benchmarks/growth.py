"""How the time and memory of the whole command grow with ten times the accounts, and ten times the days."""

from uuid import uuid4

from benchmarks.measure import DAYS, print_table, robustdask, run_measured, scratch, simulated

PAPER_ACCOUNTS, LONG_ACCOUNTS = 2_636_027, 65_536


def main(stores, scale):
    accounts, long = int(PAPER_ACCOUNTS * scale), int(LONG_ACCOUNTS * scale)
    pairs = [((accounts // 10, DAYS), (accounts, DAYS)), ((long, DAYS), (long, 10 * DAYS))]
    rows = []
    with scratch(stores) as folder:

        def detect(store):
            return run_measured(robustdask("detect", store, "--out", folder / uuid4().hex, "--no-screen"))

        start_up = min(detect(simulated(stores, 200))[0] for _ in range(3))
        for shapes in pairs:
            small, large = (simulated(stores, *shape) for shape in shapes)
            # The small one is timed on either side of the large one, in case the machine's speed drifts.
            before, (seconds, peak), after = detect(small), detect(large), detect(small)
            base, base_peak = ((one + other) / 2 for one, other in zip(before, after, strict=True))
            ratios = seconds / base, (seconds - start_up) / (base - start_up), peak / base_peak
            rows += [
                [
                    *(f"{size:,}" for size in shapes[0]),
                    f"{base:.1f} s",
                    f"{base_peak / 1e6:,.0f} MB",
                    "",
                    "",
                    "",
                ],
                [
                    *(f"{size:,}" for size in shapes[1]),
                    f"{seconds:.1f} s",
                    f"{peak / 1e6:,.0f} MB",
                    *(f"{ratio:.2f}" for ratio in ratios),
                ],
            ]
    print_table(
        ["Accounts", "Days", "Time", "Peak memory", "Time ratio", "Less start-up", "Memory ratio"], rows
    )
