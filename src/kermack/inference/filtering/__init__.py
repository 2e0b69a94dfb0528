"""The bootstrap particle filter, and the histories that it leaves."""
