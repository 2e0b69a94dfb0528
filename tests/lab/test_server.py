"""The command, and who its server answers."""

import http.client
import os
import signal
import socket
import subprocess
from urllib.parse import urlsplit

import pytest
from typer.testing import CliRunner

from kermack.cli.commands import app
from kermack.lab import limits

pytestmark = pytest.mark.xdist_group("lab")

UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "a2VybWFjay1sYWItdGVzdA==",
}


def ask(address, path="/", method="GET", **headers):
    """Always of the lab itself; only the headers speak of other sites."""
    connection = http.client.HTTPConnection(urlsplit(address).netloc)
    try:
        connection.request(
            method, path, headers={k.replace("_", "-"): v for k, v in headers.items()}
        )
        return connection.getresponse()
    finally:
        connection.close()


def test_the_page_is_served_on_loopback_and_may_not_be_framed(address):
    assert urlsplit(address).hostname == "127.0.0.1"
    response = ask(address)
    assert response.status == 200
    assert response.headers["X-Frame-Options"] == "DENY"
    assert "frame-ancestors 'none'" in response.headers["Content-Security-Policy"]


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "site.example"},
        {"Host": "127.0.0.1.site.example"},
        {"Host": "site.example", "Origin": "http://site.example"},
        {"Origin": "http://site.example"},
        {"Origin": "http://127.0.0.1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site", "Sec-Fetch-Dest": "iframe"},
    ],
)
def test_other_sites_are_refused(address, headers):
    assert ask(address, **headers).status == 403
    assert ask(address, "/websocket/", **UPGRADE, **headers).status == 403


def test_the_page_itself_and_a_link_to_it_are_let_in(address):
    assert ask(address, "/websocket/", **UPGRADE, Origin=address.rstrip("/")).status == 101
    assert ask(address, Sec_Fetch_Site="cross-site", Sec_Fetch_Dest="document").status == 200
    assert ask(address, Host="localhost:9000").status == 200


def test_a_large_upload_is_refused_unread(address):
    own = {"Origin": address.rstrip("/"), "method": "POST", "path": "/session/0/upload/0"}
    assert ask(address, **own, Content_Length=limits.UPLOAD_BYTES + 1).status == 413
    assert ask(address, **own, Transfer_Encoding="chunked").status == 413


def test_a_port_in_use_is_bad_input():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        ran = CliRunner().invoke(app, ["lab", "--no-browser", "--port", taken.getsockname()[1]])
    assert ran.exit_code == 2
    assert "cannot listen on port" in ran.output


@pytest.mark.parametrize(
    ("text", "message"),
    [(None, "no file or example"), ("model: sir\npopulation: {sise: 5}", "mine.yaml:2")],
)
def test_a_bad_scenario_is_bad_input(tmp_path, text, message):
    if text:
        (tmp_path / "mine.yaml").write_text(text)
    ran = CliRunner().invoke(app, ["lab", "--no-browser", str(tmp_path / "mine.yaml")])
    assert ran.exit_code == 2
    assert message in ran.output


@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
def test_ctrl_c_ends_it_quietly_and_leaves_no_files(start_lab, tmp_path):
    options = {"stderr": subprocess.PIPE, "env": os.environ | {"TMPDIR": str(tmp_path)}}
    with start_lab(**options) as (process, _):
        assert list(tmp_path.iterdir())
        process.send_signal(signal.SIGINT)
        assert process.wait() == 130
        assert "Traceback" not in process.stderr.read()
    assert not list(tmp_path.iterdir())
