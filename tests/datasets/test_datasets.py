import http.server
import socket
import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skpisa.datasets import _actg175, _download, _simulated, fetch_actg175, make_trial

from ..helpers import shared_file
from ..inference.reference import kaplan_meier


@pytest.mark.parametrize("setting", list(_simulated._SCENARIOS))
def test_effect_and_propensity_are_those_of_the_data(setting):
    trial = make_trial(setting, 30_000, random_state=0)
    assert trial.data.shape == (30_000, len(trial.feature_names))
    residual = trial.treatment - trial.propensity
    unbiased = trial.target * residual / (trial.propensity * (1 - trial.propensity))
    for rows in (trial.effect >= np.median(trial.effect), trial.data[:, 1] <= 0):
        for errors in ((unbiased - trial.effect)[rows], residual[rows]):
            n_independent = rows.sum() / (1 if trial.groups is None else 10)
            assert abs(errors.mean()) < 4 * errors.std() / np.sqrt(n_independent)


@pytest.mark.parametrize("setting", ["survival", "survival_heavy", "survival_years"])
def test_survival_scenarios_have_the_means_that_they_state(setting):
    trial = make_trial(setting, 400_000, random_state=0)
    means = trial.control_mean, trial.control_mean + trial.effect
    for arm, survival in enumerate([trial.control_survival, trial.treated_survival]):
        rows = (trial.treatment == arm) & (abs(trial.data[:, 1] - 0.5) < 0.03)
        found = kaplan_meier(trial.target[rows], trial.event[rows], trial.horizon)
        assert_allclose(found, [means[arm][rows].mean(), survival[rows].mean()], atol=0.06)


def test_the_papers_settings():
    a, c = (make_trial(setting, 100_000, random_state=0) for setting in "AC")
    assert_allclose(a.effect, np.where(a.data[:, 1] >= 0, 0.94, -0.06))
    x = c.data[:, 1]
    assert_allclose(c.effect, np.where(abs(x) <= 0.95, x - 0.95 * np.sign(x), 0))
    assert_allclose([np.mean(x == 0), np.mean(x == 0.8)], [3 / 8, 1 / 32], atol=0.005)


def test_make_trial_is_seeded_and_checks_its_arguments():
    assert_array_equal(make_trial(random_state=1).target, make_trial(random_state=1).target)
    with pytest.raises(ValueError, match="setting must be one of"):
        make_trial("E")
    with pytest.raises(ValueError, match="n_samples"):
        make_trial(n_samples=0)


@pytest.fixture
def server(monkeypatch):
    """A loopback server in place of the real one; set `body` to what it should send."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            served.n_requests += 1
            self.send_response(served.status)
            self.send_header("Content-Length", str(served.length or len(served.body)))
            self.end_headers()
            self.wfile.write(served.body)

        def log_message(self, *arguments):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as served:
        served.body, served.status, served.length, served.n_requests = b"", 200, None, 0
        monkeypatch.setattr(_actg175, "URL", f"http://127.0.0.1:{served.server_port}/file")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=served.serve_forever, daemon=True).start()
        yield served
        served.shutdown()


def test_actg175_from_a_path():
    trial = fetch_actg175(path=shared_file("ACTG175.txt"))
    assert trial.data.shape == (1046, 10)
    treated, control = (trial.target[trial.treatment == arm] for arm in (1, 0))
    assert treated.mean() - control.mean() == pytest.approx(31.13, abs=0.005)


def test_the_download_is_cached_and_a_damaged_cache_is_replaced(server, tmp_path):
    server.body = shared_file("ACTG175.txt").read_bytes()
    first = fetch_actg175(data_home=tmp_path)
    assert_array_equal(fetch_actg175(data_home=tmp_path).data, first.data)
    assert server.n_requests == 1
    next(tmp_path.rglob("ACTG175.txt")).write_bytes(server.body[:-100])
    assert_array_equal(fetch_actg175(data_home=tmp_path).data, first.data)
    assert server.n_requests == 2


@pytest.mark.parametrize("connection_drops", [False, True])
def test_a_truncated_download_is_not_kept(server, tmp_path, connection_drops):
    whole = shared_file("ACTG175.txt").read_bytes()
    server.body, server.length = whole[:5000], len(whole) * connection_drops
    with pytest.raises(OSError, match=r"fetch_actg175\(path="):
        fetch_actg175(data_home=tmp_path)
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_without_a_download_it_says_how_to_supply_the_file(server, tmp_path):
    server.status = 503
    for options in ({"download_if_missing": False}, {"path": tmp_path / "absent.txt"}, {}):
        assert server.n_requests == 0
        with pytest.raises(OSError, match=r"fetch_actg175\(path="):
            fetch_actg175(data_home=tmp_path, **options)


def test_local_copies_may_differ_in_layout_but_not_be_cut_short(tmp_path):
    original = shared_file("ACTG175.txt")
    text, copy = original.read_text(), tmp_path / "ACTG175.txt"
    copy.write_text(text.replace(" ", "\t") + "\n", encoding="utf-8-sig")
    assert_array_equal(fetch_actg175(path=tmp_path).data, fetch_actg175(path=original).data)
    for damaged in (text[:50_000], text[: text.index("\n", 50_000)], "<html>", ""):
        copy.write_text(damaged)
        with pytest.raises(ValueError, match="not the whole ACTG 175 table"):
            fetch_actg175(path=copy)


@pytest.mark.parametrize(
    ("delimiter", "decimal", "encoding"),
    [(",", ".", "utf-8-sig"), (";", ",", "cp1252"), ("\t", ".", "utf-16")],
)
def test_a_copy_saved_by_a_spreadsheet(tmp_path, delimiter, decimal, encoding):
    original, copy = shared_file("ACTG175.txt"), tmp_path / "saved.csv"
    text = original.read_text().replace(" ", delimiter).replace(".", decimal).replace("NA", "")
    copy.write_text(text, encoding, newline="\r\n")
    assert_array_equal(fetch_actg175(path=copy).data, fetch_actg175(path=original).data)


def test_a_silent_server_times_out(tmp_path, monkeypatch):
    monkeypatch.setattr(_download, "TIMEOUT", 0.2)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with socket.create_server(("127.0.0.1", 0)) as silent:
        monkeypatch.setattr(_actg175, "URL", f"http://127.0.0.1:{silent.getsockname()[1]}/file")
        with pytest.raises(OSError, match=r"(?s)timed out.*fetch_actg175\(path="):
            fetch_actg175(data_home=tmp_path)


def test_any_two_arms_and_the_time_to_an_event():
    trial = fetch_actg175(path=shared_file("ACTG175.txt"), arms=(1, 0), outcome="days")
    treated = trial.treatment == 1
    assert (treated.sum(), len(treated)) == (522, 522 + 532)
    found = kaplan_meier(trial.target[treated], trial.event[treated] == 1, 900)
    assert found == pytest.approx((840.1, 0.820), rel=1e-3)
    with pytest.raises(ValueError, match="arms must be two different"):
        fetch_actg175(arms=(1, 1), download_if_missing=False)
