"""One module a benchmark, each with a list `CASES`; see `benchmarks.harness`."""
