"""A watcher for tests of long work."""

from kermack import progress


class Lines(progress.Watcher):
    """Collects what is announced, and stops the work after some progress reports or lines."""

    def __init__(self, lines=None, reports=None):
        super().__init__()
        self.lines, self.most_lines, self.reports = [], lines, reports

    def announce(self, line):
        if not line.startswith("Compiling"):
            self.lines.append(line)
        if len(self.lines) == self.most_lines:
            self.stop.set()

    def advance(self, task, done, total, detail):
        if self.reports is not None:
            self.reports -= 1
            if not self.reports:
                self.stop.set()
