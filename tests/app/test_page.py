"""One server on loopback, and a real browser."""

import gzip
import os
import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from threading import Event, Thread
from urllib.parse import urlsplit

import httpx
import pandas as pd
import psutil
import pytest
from playwright.sync_api import expect, sync_playwright

from surf_hf.app.page import Page
from surf_hf.app.server import MOST_WAITING, serving
from surf_hf.app.uploads import Upload
from surf_hf.forecasting.decisions import win_back

QUIET_BROWSER = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
LAPTOP = {"width": 1366, "height": 650}  # what a browser leaves of 768
PHONE = {"width": 390, "height": 750}
OUTAGE = [0 if 40 <= day < 43 else 90 + day * 7 % 20 for day in range(60)]
MARKUP = "=<img src=x>${7*7}{{a}}"
# Drawing spinners with no GPU would take more time than the forecasts do.
STILL = """document.adoptedStyleSheets = [new CSSStyleSheet()];
document.adoptedStyleSheets[0].replaceSync("* { animation: none !important; transition: none !important }")"""

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def proxy():
    """Like an office's proxy, it cannot reach this machine's pages. It keeps what it was asked for."""

    class Refusal(BaseHTTPRequestHandler):
        def do_GET(self):
            server.asked.append(self.path)
            self.send_error(502)

        do_HEAD = do_GET

    with HTTPServer(("127.0.0.1", 0), Refusal) as server:
        server.asked = []
        Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture(scope="module")
def address(shipped, proxy):
    with ExitStack() as running:
        with pytest.MonkeyPatch.context() as environment:
            environment.setenv("http_proxy", f"http://127.0.0.1:{proxy.server_port}")
            environment.setenv("no_proxy", "")
            address = running.enter_context(
                serving(shipped, "surf-glq-loo", host="127.0.0.1", port=None, max_upload_mb=1)
            )
            assert os.environ["no_proxy"] == ""
        uploads = Path(os.environ["GRADIO_TEMP_DIR"])
        yield address
    assert not uploads.exists()


@pytest.fixture(scope="module")
def page(address):
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("There is no chromium on the PATH.")
    outside = []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=QUIET_BROWSER).new_page(viewport=LAPTOP)
        page.route(re.compile(f"^https?://(?!{re.escape(urlsplit(address).netloc)}/)"), outside.append)
        page.set_default_timeout(60_000)
        expect.set_options(timeout=60_000)
        page.add_init_script(STILL)
        page.goto(address)
        yield page
    assert [route.request.url for route in outside] == []


def upload(page, name, data, box="upload"):
    data = data if isinstance(data, bytes) else data.to_csv(index=False).encode()
    page.locator(f"#{box} input[type=file]").set_input_files({"name": name, "mimeType": "text/csv", "buffer": data})


def choose(page, menu, choice):
    page.get_by_role("combobox", name=menu, exact=True).click()
    page.get_by_role("option", name=choice, exact=True).click()


def enter(page, role, name, text):
    page.get_by_role(role, name=name).fill(text)
    page.keyboard.press("Enter")


def download(page, button, held_ms=0):
    with page.expect_download() as saved:
        page.get_by_role("button", name=button).click(delay=held_ms)
    return pd.read_csv(saved.value.path())


def assert_a_phone_shows_whole_rows(page, view):
    page.set_viewport_size(PHONE)
    for cell in page.locator(f"#{view}-table tbody tr").first.locator("td:visible").all():
        expect(cell).to_have_css("white-space", "normal")
        box = cell.bounding_box()
        assert 0 <= box["x"] < box["x"] + box["width"] <= PHONE["width"]
    page.set_viewport_size(LAPTOP)


def test_a_shop_owner_corrects_a_column_and_gets_a_win_back_list(page, shipped, small_shop):
    log = small_shop.assign(customer=MARKUP + small_shop.customer).rename(columns={"customer": "card holder"})
    upload(page, "till.csv", log)
    expect(page.locator("#report")).to_contain_text(f"{len(log)} events, in 4 types")
    assert list(Path(os.environ["GRADIO_TEMP_DIR"]).rglob("till.csv")) == []
    expect(page.locator("#counts-chart .main-svg").first).to_be_in_viewport(ratio=1)
    expect(page.locator("#counts-words")).to_be_in_viewport(ratio=1)

    page.get_by_role("button", name="How the file is read").click()
    choose(page, "Id", "card holder")
    page.get_by_role("tab", name="Which card holders come back?").click()
    expect(page.locator("#ids-words")).to_contain_text("of 12 card holders will be back")
    enter(page, "combobox", "How far ahead", "4d")
    expect(page.locator("#ids-words")).to_contain_text("in the next 4d")
    choose(page, "How far ahead", "3 days")
    expect(page.locator("#ids-words")).to_contain_text("in the next 3d")
    cells = page.locator("#ids-table td:nth-child(2)")
    expect(cells.first).to_have_css("text-align", "right")
    page.get_by_role("button", name="Past amount").click()
    spent = [float(text.replace(",", "")) for text in cells.all_inner_texts()]
    assert spent == pytest.approx(sorted(log.groupby("card holder").amount.sum(), reverse=True), abs=0.5)
    cells.first.click()
    expect(page.locator("#ids-closer-words")).to_contain_text(f"card holder {MARKUP}C")
    assert page.locator("img[src=x]").count() == 0

    assert_a_phone_shows_whole_rows(page, "ids")

    page.get_by_label("Win-back list").click()
    expect(page.locator("#ids-words")).to_contain_text("to win back")
    forecaster = shipped.prepare(log, id_column=1)
    expected = win_back(forecaster, forecaster.predict_df(horizon="3d", next_event=False))
    shown, full = download(page, "Download this table"), download(page, "Download the full table")
    assert shown.columns.tolist()[:3] == ["Card holder", "Past amount", "Expected amount"]
    assert shown["Card holder"].tolist() == full.id.tolist() == ("'" + expected.id).tolist()
    assert full.count_mean.tolist() == pytest.approx(expected.count_mean.tolist())


def test_a_cafe_owner_settles_a_hole_closes_a_day_and_tries_a_promotion_and_a_target(page, small_cafe, monkeypatch):
    sales, words = small_cafe[0][~small_cafe[0].date.between("2025-04-20", "2025-05-05")], page.locator("#counts-words")
    page.get_by_role("tab", name="How many are coming?").click()
    upload(page, "sales.csv", sales)
    expect(page.locator("#report")).to_contain_text(f"{sales['count'].sum():,} sales")
    words.get_by_role("link", name="Days with no data").first.click()
    expect(page.get_by_role("combobox", name="Days with no data")).to_be_focused()

    monkeypatch.setattr(Upload, "read", lambda *_: pytest.fail("A control read the file again."))
    page.get_by_role("option", name="Not recorded").click()
    upload(page, "plan.csv", small_cafe[1], "drivers")
    expect(words).to_contain_text("Learned from promotion: ")
    expect(words.get_by_role("link", name="Days with no data")).to_have_count(0)
    enter(page, "textbox", "Closed days", "2025-06-19")
    choose(page, "Show", "Only soup")
    page.get_by_role("button", name="Set a target, or try a what-if").click()
    choose(page, "What if", "promotion")
    expect(words).to_contain_text(re.compile(r"promotion is on, .* more sales of “soup”"))
    shown = download(page, "Download this table").head(4)
    assert (shown.Expected > 0).tolist() == [True, False, True, True]
    assert (shown["What if"] > shown.Expected).tolist() == [True, False, True, False]

    enter(page, "textbox", "Target", "100")
    expect(words).to_contain_text(re.compile(r"chance of reaching 100 sales of “soup” .* is >99%"))
    choose(page, "Show", "All sales")
    choose(page, "Split by", "type")
    expect(page.locator("#counts-table td:first-child")).to_have_text(["All", "coffee", "ice cream", "soup"])
    page.keyboard.press("Escape")
    assert_a_phone_shows_whole_rows(page, "counts")


def test_a_help_desk_lead_sees_the_backlog_and_picks_a_row_or_downloads_straight_after_typing_a_deadline(
    page, small_desk
):
    times = small_desk.pivot_table("time", "case_id", "activity", "first")[["opened", "closed"]]
    is_open, now = times.closed.isna(), pd.Timestamp(times.stack().dropna().max())
    upload(page, "export.csv", times.rename_axis(index="ticket_id").reset_index())
    expect(page.locator("#counts-words")).to_contain_text("new tickets")
    choose(page, "Show", "Open tickets (the backlog)")
    expect(page.locator("#counts-words")).to_contain_text(f"The backlog goes from {is_open.sum()} now")

    page.get_by_role("tab", name="Which tickets will be late?").click()
    expect(page.locator("#ids-words")).to_contain_text(f"{is_open.sum()} tickets are open.")
    page.get_by_role("textbox", name="Deadline").fill("30d")
    page.locator("#ids-table td").first.click(delay=700)
    expect(page.locator("#ids-closer-words")).to_contain_text("chance of missing its deadline, 2025-02-")
    page.get_by_role("textbox", name="Deadline").fill("4d")
    shown = download(page, "Download this table", held_ms=700)
    expect(page.locator("#ids-words")).to_contain_text("With a deadline of 4d")
    assert sorted(shown.Ticket) == times.index[is_open].tolist()
    late = times.index[is_open & (now - pd.to_datetime(times.opened) > pd.Timedelta(days=4))]
    assert sorted(shown.Ticket[shown.Outlook == "already late"]) == late.tolist() != []
    assert shown.Age.str.fullmatch(r"(\d+(d|h|min|s) ?)+").all()

    page.get_by_role("tab", name="Can I trust it?").click()
    expect(page.locator("#trust-table")).to_contain_text("How long until each ticket ends")


def test_bad_files_get_a_message_and_the_page_stays_usable(page):
    page.reload()
    upload(page, "scan.csv", b"%PDF-1.7 ...")
    expect(page.locator("#welcome").get_by_role("alert")).to_contain_text("scan.csv is a PDF document")
    expect(page.get_by_role("tab", name="How many are coming?")).to_be_hidden()
    upload(page, "odd.csv", b"a,b,c\nx,3,7\ny,5,8\nx,9,9\n")
    expect(page.locator("#first-rows td")).to_have_text(list("x37y58x99"))
    choose(page, "Time", "b")
    expect(page.locator("#report")).to_contain_text("from 3 to 9")
    upload(page, "huge.csv", b"1\n" * 600_000)
    expect(page.locator("#report").get_by_role("alert")).to_contain_text("huge.csv is larger than the limit of 1 MB")
    upload(page, "small.csv.gz", gzip.compress(b"time\n1\n2\n4\n"))
    expect(page.locator("#report")).to_contain_text("3 events, from 1 to 4")
    page.get_by_role("button", name="Machine alarms").click()
    expect(page.locator("#report")).to_contain_text("alarms of 12 machines")
    upload(page, "till.csv", pd.DataFrame({"day": pd.date_range("2025-01-06", periods=60), "units": OUTAGE}))
    expect(page.locator("#report")).to_contain_text(f"{sum(OUTAGE):,} units")
    page.get_by_role("tab", name="What was unusual?").click()
    expect(page.locator("#anomalies-chart .scatterlayer .point").first).to_be_visible()


def test_the_server_listens_on_loopback_with_analytics_off(address):
    port = urlsplit(address).port
    ours = [each for each in psutil.net_connections() if each.pid == os.getpid()]
    listening = [each.laddr for each in ours if each.status == psutil.CONN_LISTEN]
    assert [each.ip for each in listening if each.port == port] == ["127.0.0.1"]
    assert httpx.get(f"{address}config").json()["analytics_enabled"] is False


def test_the_server_starts_where_a_proxy_is_set(address, proxy):
    assert httpx.get(address).status_code == 200
    assert proxy.asked == []


def test_not_even_an_uploaded_file_is_served(address):
    (path,) = httpx.post(f"{address}gradio_api/upload", files={"files": ("mine.csv", b"time\n1\n")}).json()
    assert Path(path).exists()
    assert httpx.get(f"{address}gradio_api/file={path}").status_code == 403


def test_two_people_who_send_the_same_file_each_have_their_own(address):
    def send(_):
        return httpx.post(f"{address}gradio_api/upload", files={"files": ("same.csv", b"time\n1\n")}).json()[0]

    with ThreadPoolExecutor(4) as pool:
        paths = list(pool.map(send, range(4)))
    folder = Path(os.environ["GRADIO_TEMP_DIR"])
    assert [Upload.take(path, folder) for path in paths] == [Upload("same.csv", b"time\n1\n")] * 4


def test_the_queue_turns_requests_away_once_it_is_full(address, monkeypatch):
    config, release = httpx.get(f"{address}config").json(), Event()
    button = next(part["id"] for part in config["components"] if part["props"].get("value") == "Shop orders")
    click = next(event["id"] for event in config["dependencies"] if [button, "click"] in event["targets"])
    monkeypatch.setattr(Page, "_read", lambda *_, **__: release.wait(60) and {})
    with httpx.Client(base_url=f"{address}gradio_api/queue", timeout=60) as client:
        try:
            asks = [{"data": [None], "fn_index": click, "session_hash": "busy"}] * (MOST_WAITING + 2)
            statuses = [client.post("join", json=each).status_code for each in asks]
        finally:
            release.set()
        client.get("data?session_hash=busy")  # until all are done
    assert statuses[:MOST_WAITING] == [200] * MOST_WAITING
    assert 503 in statuses[MOST_WAITING:]


def test_the_server_itself_refuses_a_file_above_the_limit(address):
    assert httpx.post(f"{address}gradio_api/upload", files={"files": ("huge.csv", b"1\n" * 600_000)}).status_code == 413


def test_an_address_is_not_taken_for_an_upload(address):
    events = httpx.get(f"{address}config").json()["dependencies"]
    number = next(event["id"] for event in events if event["targets"][0][1] == "upload")
    file = {"path": f"{address}robots.txt", "meta": {"_type": "gradio.FileData"}}
    httpx.post(f"{address}gradio_api/queue/join", json={"data": [None, file], "fn_index": number, "session_hash": "a"})
    assert "Send the file itself" in httpx.get(f"{address}gradio_api/queue/data?session_hash=a", timeout=60).text
