"""The command line: a thin front end over the public functions."""


def main() -> None:
    from kermack.cli.commands import app

    app(prog_name="kermack")
