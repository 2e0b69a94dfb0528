"""Many runs: batches, threads, clusters, progress and cancellation."""
