"""The dashboard in a real browser."""

import contextlib
import time
from types import SimpleNamespace

import pytest
import pytest_asyncio
from playwright.async_api import async_playwright, expect

from bmsd.bank.parallel import combine
from bmsd.codes import WORDS
from bmsd.outputs.http import HttpOutput
from bmsd.outputs.settings import HttpSettings
from tests.support.broker import free_port, require_program
from tests.support.history import Recorder
from tests.support.snapshots import CRANK, NOTHING_KNOWN, PACK, REFUSED, REPORT, snapshot

pytestmark = pytest.mark.asyncio(loop_scope="module")
expect.set_options(timeout=60_000)

# How many of the first chart's pixels have the green of the charge line.
GREEN_PIXELS = """() => {
  const canvas = [...document.querySelectorAll("article")].at(-1)?.querySelector("canvas");
  if (!canvas?.width) return 0;
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  return data.filter((_, i) => i % 4 == 0 && data[i + 1] > data[i] + 100 && data[i + 3] > 200).length;
}"""


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def browser():
    program = require_program("chromium")
    async with async_playwright() as playwright:
        yield await playwright.chromium.launch(executable_path=program)


@contextlib.asynccontextmanager
async def dashboard(browser, folder, *strings, history=True, commands=False, **options):
    """Open the page. It must raise no error, and ask no other server for anything."""
    recorder = Recorder(folder, time.time() - 2 * 86_400, enabled=history)
    await recorder.record(61, 60, lambda _: 8.0, "starter")
    recorder.history.add_event("starter", "low_soc", "over", "<i>low</i>")
    recorder.add(time.time() - recorder.wall_s - 200, name="starter", gap=True)
    await recorder.record(200, name="starter")
    recorder.history.add_crank("starter", CRANK)
    strings = list(strings)
    settings, taken = HttpSettings(port=free_port(), allowed_hosts=[], commands=commands), []
    server = HttpOutput(
        settings,
        "van",
        lambda: strings,
        recorder.history.read,
        lambda *each: taken.append(each),
        recorder.history.read_diary,
    )
    await server.start()
    page = await browser.new_page(**options)
    errors, requests = [], []
    page.on("pageerror", lambda error: errors.append(error))
    page.on("request", lambda request: requests.append(request.url))
    await page.goto(server.url)
    yield page, SimpleNamespace(strings=strings, server=server, taken=taken)
    await page.close()
    await server.stop()
    await recorder.history.close()
    assert errors == []
    assert all(url.startswith(server.url) for url in requests)


def bank(name="rack", **changes):
    packs = [snapshot("pack1", report=PACK, cells=None), snapshot("pack2", report=PACK, **changes)]
    return [combine(name, packs, (1.0, 1.0), ()), *packs]


def part(page, name):
    return page.locator(f'[data-part="{name}"]').first


async def test_shows_a_string_and_follows_it(browser, tmp_path):
    async with dashboard(browser, tmp_path, snapshot()) as (page, daemon):
        for name, text in {
            "soc": "82%",
            "range": "Likely 79 to 85 %",
            "device": "The device says 90 %",
            "tiles": "−4.00 A",
            "advice": "Safe to stop the engine",
            "crank-rows": "9.65 V",
            "answers": "Will it start?Yes, on a cold morning too",
            "events": "Cleared: <i>low</i>",
        }.items():
            await expect(part(page, name)).to_contain_text(text)
        await expect(part(page, "tiles")).to_contain_text("not measured yet")
        await expect(part(page, "controls")).to_be_hidden()
        await page.wait_for_function(f"() => ({GREEN_PIXELS})() > 200")
        async with page.expect_request("**/starter?span=week"):
            await page.get_by_role("button", name="Week").click()
        daemon.strings[0] = snapshot(
            verdict=REFUSED, estimate=REPORT.estimate._replace(soc=0.1), alarms=("low_soc",)
        )
        await expect(part(page, "soc")).to_have_text("10%")
        await expect(part(page, "advice")).to_have_text("Restart the engine")
        await expect(part(page, "reasons")).to_have_text(WORDS["too_cold"])
        await expect(part(page, "notices")).to_have_text(WORDS["low_soc"])


async def test_stale_data_and_a_lost_daemon_are_obvious(browser, tmp_path):
    async with dashboard(browser, tmp_path, snapshot(live=False, fault="check the cable")) as (page, daemon):
        readings = page.locator("section.readings").first
        await expect(part(page, "badge")).to_have_text("No data for 5 min")
        await expect(part(page, "notices")).to_contain_text("check the cable")
        await expect(readings).to_have_css("opacity", "0.4")
        daemon.strings[0] = snapshot()
        await expect(readings).to_have_css("opacity", "1")
        await daemon.server.stop()
        await expect(page.get_by_role("alert")).to_contain_text("No answer from bmsd")
        await expect(part(page, "advice")).to_have_text("No verdict")
        await expect(readings).to_have_css("opacity", "0.4")
        await daemon.server.start()
        await expect(page.get_by_role("alert")).to_be_hidden()
        await expect(part(page, "advice")).to_have_text("Safe to stop the engine")


async def test_names_and_faults_stay_text_and_nothing_unknown_reads_as_zero(browser, tmp_path):
    name = '<b>a/b+#"'
    odd = snapshot(name, live=False, fault="<i>noise</i>", report=NOTHING_KNOWN)
    async with dashboard(browser, tmp_path, odd, history=False) as (page, _):
        await expect(part(page, "name")).to_have_text(name)
        await expect(part(page, "notices")).to_contain_text("<i>noise</i>")
        await expect(page.locator(".tiles dd")).to_have_text(["–"] * 6)
        await expect(part(page, "history-note")).to_contain_text("the history is switched off")


async def test_a_day_with_no_measured_current_has_no_energy(browser, tmp_path):
    async with dashboard(browser, tmp_path, snapshot("truck")) as (page, _):
        async with page.expect_request("**/truck?span=year"):  # asked for once the diary is shown
            await page.get_by_role("button", name="Week").click()
        for _ in range(2):  # the second poll begins after the first is drawn
            await page.wait_for_event("request", lambda request: request.url.endswith("api/state"))
        assert "Today–" in await part(page, "tiles").text_content()


@pytest.mark.parametrize(
    ("scheme", "page_colour"), [("light", "rgb(241, 244, 246)"), ("dark", "rgb(13, 18, 23)")]
)
async def test_fits_a_small_phone_in_light_and_dark(browser, tmp_path, scheme, page_colour):
    options = {"viewport": {"width": 320, "height": 640}, "color_scheme": scheme}
    async with dashboard(browser, tmp_path, snapshot(), *bank("w" * 64), commands=True, **options) as (
        page,
        _,
    ):
        await page.locator("article").last.scroll_into_view_if_needed()
        await page.wait_for_function(f"() => ({GREEN_PIXELS})() > 100")
        await expect(page.locator("body")).to_have_css("background-color", page_colour)
        await page.wait_for_function("() => document.documentElement.scrollWidth <= innerWidth")


async def test_a_bank_comes_first_and_leads_to_its_weak_cell_and_a_tripped_bms(browser, tmp_path):
    async with dashboard(browser, tmp_path, snapshot(), *bank()) as (page, daemon):
        await expect(page.locator("article h2")).to_have_text(["rack", "starter"])
        await expect(part(page, "soc")).to_have_text("78%")
        await expect(part(page, "tiles")).to_contain_text("95 %± 4, of the label")
        await expect(part(page, "notices")).to_contain_text("(cell 3, which costs about 8 Ah)")
        packs = page.locator(".packs .glance")
        assert len({(await each.bounding_box())["y"] for each in await packs.all()}) == 1
        await packs.filter(has=page.locator("[data-mark]")).click()
        await expect(page.locator("article h2")).to_have_text(["pack2"])
        await expect(page.locator(".cells [data-mark]")).to_have_text("33.210 V1.60 mΩ")
        tripped = PACK.sample._replace(discharge_enabled=False)
        daemon.strings[1:] = bank(sample=tripped, alarms=("bms_cell_low",))
        await expect(part(page, "badge")).to_have_text("Alarm")
        await expect(part(page, "switches")).to_contain_text("Discharge off")
        await expect(page.locator("article .level")).to_have_css("background-color", "rgb(194, 47, 47)")


async def test_a_parked_car_on_its_first_day(browser, tmp_path):
    parked = snapshot(
        sample=REPORT.sample._replace(current_a=-0.03),
        estimate=REPORT.estimate._replace(soc_sigma=0.1),
        verdict=REFUSED._replace(can_crank=False),
    )
    async with dashboard(browser, tmp_path, parked) as (page, daemon):
        await expect(part(page, "advice")).to_have_text("Parked")
        await expect(part(page, "answers")).to_contain_text("That is not sure yet")
        await expect(page.locator('[data-tone="bad"]')).to_have_count(0)
        await expect(part(page, "learning")).to_contain_text("has not seen this battery full yet")
        daemon.strings[0] = snapshot(alarms=("replace_soon",))
        await expect(part(page, "answers")).to_contain_text("Replace it soon")


async def test_an_earlier_day_can_be_picked_and_the_charge_set(browser, tmp_path):
    # A zone in which it is about noon, so that no recording here straddles midnight.
    zone = f"Etc/GMT{time.gmtime().tm_hour - 12:+d}"
    async with dashboard(browser, tmp_path, snapshot(), commands=True, timezone_id=zone) as (page, daemon):
        rows = page.locator(".energy tbody tr")
        await expect(rows).to_contain_text(["0 Wh1 Wh", "100 Wh0 Wh"])
        await expect(part(page, "tiles")).to_contain_text("Today0 Wh in1 Wh out")
        await page.locator("#date").fill(time.strftime("%Y-%m-%d", time.gmtime(time.time() - 86_400)))
        await expect(part(page, "history-note")).to_have_text("Nothing was recorded in this span.")
        await expect(rows).to_have_count(1)

        page.on("dialog", lambda dialog: dialog.accept() if "55 %" in dialog.message else dialog.dismiss())
        await page.get_by_role("button", name="Mark as full").click()
        await page.get_by_role("spinbutton").fill("55")
        await page.get_by_role("button", name="Set charge").click()
        await expect(part(page, "result")).to_have_text("Done.")
        assert [(name, command.soc) for name, command in daemon.taken] == [("starter", 0.55)]


async def test_a_page_of_another_site_cannot_send_a_command(browser, tmp_path):
    other = HttpOutput(HttpSettings(port=free_port()), "other", list, None)
    await other.start()
    async with dashboard(browser, tmp_path, snapshot(), commands=True) as (_, daemon):
        page = await browser.new_page(bypass_csp=True)
        await page.goto(other.url + "healthz")
        async with page.expect_response("**/api/command/starter") as answer:
            await page.evaluate(
                "([url, body]) => fetch(url, {method: 'POST', mode: 'no-cors', body}).catch(String)",
                [daemon.server.url + "api/command/starter", '{"command": "mark_full"}'],
            )
        assert ((await answer.value).status, daemon.taken) == (403, [])
        await page.close()
    await other.stop()
