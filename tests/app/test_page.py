"""One server on loopback, and a real browser."""

import gzip
import os
import re
import shutil
from pathlib import Path
from urllib.parse import urlsplit

import httpx
import pandas as pd
import psutil
import pytest
from playwright.sync_api import expect, sync_playwright

from surf_hf.app.reading_menus import FIND, NONE, reading_options
from surf_hf.app.server import serving
from surf_hf.cli import main

QUIET_BROWSER = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
MARKUP = "=<img src=x>${7*7}{{a}}"


@pytest.fixture(scope="module")
def address(shipped):
    with serving(shipped, "surf-glq-loo", host="127.0.0.1", port=None, max_upload_mb=1) as address:
        uploads = Path(os.environ["GRADIO_TEMP_DIR"])
        yield address
    assert not uploads.exists()


@pytest.fixture(scope="module")
def page(address):
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("There is no chromium on the PATH.")
    outside = []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=QUIET_BROWSER).new_page()
        page.route(re.compile(f"^https?://(?!{re.escape(urlsplit(address).netloc)}/)"), outside.append)
        page.set_default_timeout(60_000)
        expect.set_options(timeout=60_000)
        page.goto(address)
        yield page
    assert [route.request.url for route in outside] == []


def upload(page, name, data):
    page.locator("#upload input[type=file]").set_input_files({"name": name, "mimeType": "text/csv", "buffer": data})


def choose(page, menu, choice):
    page.get_by_role("combobox", name=menu, exact=True).click()
    page.get_by_role("option", name=choice, exact=True).click()


def test_a_visitor_uploads_corrects_a_column_reads_the_forecasts_and_downloads(page, shipped, small_shop, tmp_path):
    log = small_shop.replace(small_shop.customer.iloc[-1], MARKUP).rename(columns={"customer": "card holder"})
    log.to_csv(tmp_path / "till.csv", index=False)
    upload(page, "till.csv", (tmp_path / "till.csv").read_bytes())
    expect(page.locator("#report")).to_contain_text(f"till.csv: {len(log)} events, in 4 types")
    assert list(Path(os.environ["GRADIO_TEMP_DIR"]).rglob("till.csv")) == []

    expect(page.locator("#report .surf-warning")).to_contain_text("id_column='card holder'")
    choose(page, "Id", "card holder")
    expect(page.locator("#report")).to_contain_text("events of 12 ids")
    choose(page, "Period", "week")
    total = shipped.predict_counts(log, freq="week", id_column=1).count_mean.sum()
    expect(page.locator("#counts-words")).to_contain_text(f"about {total:.0f} events in the next 8 weeks")
    expect(page.locator("#counts-chart .scatterlayer .point")).to_have_count(8)
    page.locator("#counts-chart .scatterlayer .point").nth(2).hover(force=True)
    expect(page.locator("#counts-chart .hovertext")).to_contain_text("Expected: ")

    page.get_by_role("tab", name="Ids").click()
    page.locator("#ids-table").get_by_text(MARKUP).last.click()
    expect(page.locator("#one-id-words")).to_contain_text(f"{MARKUP} has a")
    expect(page.locator("#ids-python")).to_contain_text("id_column='card holder'")
    assert page.locator("img[src=x]").count() == 0
    with page.expect_download() as download:
        page.get_by_role("button", name="Download ids.csv").click()
    saved, expected = pd.read_csv(download.value.path()), shipped.predict_df(log, horizon="auto", id_column=1)
    assert saved.id.tolist() == expected.id.replace(MARKUP, f"'{MARKUP}").tolist()
    assert saved.count_mean.tolist() == pytest.approx(expected.count_mean.tolist())


def test_bad_files_get_a_message_and_the_page_stays_usable(page):
    upload(page, "scan.csv", b"%PDF-1.7 ...")
    expect(page.locator("#report").get_by_role("alert")).to_contain_text("scan.csv is a PDF document")
    expect(page.get_by_role("tab", name="Counts")).to_be_hidden()
    upload(page, "huge.csv", b"1\n" * 600_000)
    expect(page.locator("#report").get_by_role("alert")).to_contain_text("huge.csv is larger than the limit of 1 MB")
    upload(page, "small.csv.gz", gzip.compress(b"time\n1\n2\n4\n"))
    expect(page.locator("#report")).to_contain_text("small.csv.gz: 3 events")
    page.get_by_role("button", name="Machine alarms").click()
    page.get_by_role("tab", name="Counts").click()
    expect(page.locator("#counts-python")).to_contain_text("examples/alarms.csv")


def test_the_server_listens_on_loopback_with_analytics_off(address):
    port = urlsplit(address).port
    ours = [each for each in psutil.net_connections() if each.pid == os.getpid()]
    listening = [each.laddr for each in ours if each.status == psutil.CONN_LISTEN]
    assert [each.ip for each in listening if each.port == port] == ["127.0.0.1"]
    assert httpx.get(f"{address}config").json()["analytics_enabled"] is False


def test_not_even_an_uploaded_file_is_served(address):
    (path,) = httpx.post(f"{address}gradio_api/upload", files={"files": ("mine.csv", b"time\n1\n")}).json()
    assert Path(path).exists()
    assert httpx.get(f"{address}gradio_api/file={path}").status_code == 403


def test_the_server_itself_refuses_a_file_above_the_limit(address):
    assert httpx.post(f"{address}gradio_api/upload", files={"files": ("huge.csv", b"1\n" * 600_000)}).status_code == 413


def test_an_address_is_not_taken_for_an_upload(address):
    events = httpx.get(f"{address}config").json()["dependencies"]
    number = next(event["id"] for event in events if event["targets"][0][1] == "upload")
    file = {"path": f"{address}robots.txt", "meta": {"_type": "gradio.FileData"}}
    httpx.post(f"{address}gradio_api/queue/join", json={"data": [None, file], "fn_index": number, "session_hash": "a"})
    assert "Send the file itself" in httpx.get(f"{address}gradio_api/queue/data?session_hash=a", timeout=60).text


def test_the_menus_become_the_readers_options():
    menus = {"time_column": "day", "clock_column": 0, "id_column": NONE, "type_column": FIND, "dayfirst": "month first"}
    options = reading_options(menus | {"year": "2024", "sheet": "", "merge_ties": False, "skip_bad_rows": True})
    assert options == {
        "time_column": ["day", 0],
        "id_column": False,
        "dayfirst": False,
        "year": 2024,
        "skip_bad_rows": True,
    }


def test_the_command_names_the_missing_extra(monkeypatch, capsys):
    monkeypatch.setattr("surf_hf.cli.app.find_spec", lambda name: None)
    assert main(["app"]) == 1
    assert "needs the 'app' extra" in capsys.readouterr().err
