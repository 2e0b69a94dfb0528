"""Tags that keep apart the draws made under one run's key: `derive(key, PURPOSE)`."""

PLACING, CHOOSING, VISITING, POOLING, STEPPING = range(-5, 0)
