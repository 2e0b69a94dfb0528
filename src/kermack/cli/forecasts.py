"""forecast, backtest and score."""

from pathlib import Path

from kermack import api
from kermack.cli import outputs
from kermack.cli.session import Session
from kermack.cli.work import deliver
from kermack.forecasting.scores import score_summary
from kermack.views.scores import score_sections


def score(
    session: Session,
    forecasts: str,
    truth: str,
    json: bool,
    baseline: str | None = None,
    out: Path | None = None,
) -> None:
    if out:
        outputs.check_writable(out)
    scores = api.score(forecasts, truth, baseline)
    files = {"scores.csv": outputs.table([scores])}
    heading = outputs.Heading(Path(forecasts).name, f"Scored against {truth}.")
    deliver(
        session, heading, score_summary(scores), lambda: score_sections(scores), files, json, out
    )
