// One string's or bank's card: its present values, troubles, controls and history.

import { NO_VERDICT, isGood, stopAdvice, willStart } from "./car.js";
import { cellBars, switches } from "./cells.js";
import { CHARGE, CURRENT, Chart, LIFE, POWER, TEMPERATURE, VOLTAGE } from "./charts.js";
import { energyRows, eventRows, sums } from "./diary.js";
import {
  TONES, UNKNOWN, amount, amperes, duration, element, energy, fill, fromTemplate, moment, setTexts, silence, today,
  toned, volts,
} from "./format.js";
import { charge, drawGauge, flow, health, learning } from "./gauge.js";
import { Glances } from "./glance.js";

const DAY_S = 86400;
const CRANKS_SHOWN = 5;

export class Card {
  // `send` takes a command, and gives the daemon's answer in words.
  constructor(name, send) {
    Object.assign(this, fromTemplate("card", "part"), { name });
    this.packs = new Glances(this.parts.packs);
    this.#set({ name });
    const ask = async (question, command) => confirm(question) && this.#set({ result: await send(command) });
    this.parts["mark-full"].addEventListener("click", () => ask(`Is ${name} full now?`, { command: "mark_full" }));
    this.parts.controls.addEventListener("submit", (event) => {
      event.preventDefault();
      const soc_percent = event.target.soc.valueAsNumber;
      ask(`Set the charge of ${name} to ${soc_percent} %?`, { command: "set_soc", soc_percent });
    });
  }

  show(state, { strings, words, commands }) {
    const packs = state.strings ?? [];
    this.measured = state.capacity_measured;
    this.node.classList.toggle("stale", !state.live);
    this.#tone("badge", state.problem ? "bad" : state.live ? "good" : "warn");
    this.#set({
      kind: packs.length ? `Bank, ${state.packs_live} of ${packs.length} packs sending` : "",
      badge: !state.live ? silence(state) : state.problem ? "Alarm" : "Live",
      ...flow(state),
    });
    const notice = ({ level, text, pack }) => toned(TONES[level], element("li", pack ? `${pack}: ${text}` : text));
    fill(this.parts.notices, ...state.notices.map(notice));
    fill(this.parts.tiles, ...tiles(state, this.today));
    fill(this.parts.details, ...details(state));
    fill(this.parts.switches, ...switches(state));
    fill(this.parts.cells, ...cellBars(state));
    this.packs.show(packs.map((pack) => [pack, strings[pack]]));
    this.parts.bms.hidden = !this.parts.switches.children.length && !state.cells_v;
    this.parts.controls.hidden = !commands;
    this.#showCharge(state);
    this.#showCar(state, words);
  }

  showLost() {
    this.#tone("badge", "bad");
    this.#set({ badge: "Not connected" });
    fill(this.parts.answers);
    this.#showVerdict(NO_VERDICT);
  }

  showHistory(history) {
    const empty = !history.unix_time_s.length;
    this.#set({ "history-note": empty ? "Nothing was recorded in this span." : "" });
    this.parts.charts.hidden = empty;
    for (const chart of this.#charts().slice(0, -1)) chart.show(history);
    const cranks = history.cranks.slice(0, CRANKS_SHOWN);
    this.parts.cranks.hidden = !cranks.length;
    this.parts["crank-note"].hidden = cranks.every((crank) => crank.dip_seen);
    fill(this.parts["crank-rows"], ...cranks.map(crankRow));
  }

  showLife(history) {
    // Until the capacity is measured, this is a guess that wanders.
    this.#charts().at(-1).show(this.measured ? history : { unix_time_s: [], soh_percent: [] });
  }

  showToday(diary) {
    this.today = sums(diary, today())[0];
  }

  showDiary(diary, span, lastDay) {
    const rows = energyRows(diary, span, lastDay);
    this.parts.energy.hidden = !rows.length;
    this.parts.log.hidden = !diary.events.length;
    fill(this.parts["energy-rows"], ...rows);
    fill(this.parts.events, ...eventRows(diary, this.name));
  }

  showNoHistory(reason) {
    this.#set({ "history-note": `No charts: ${reason}.` });
    this.parts.charts.hidden = true;
  }

  // Made at first use: a page may hold hundreds of cards that nobody scrolls to.
  #charts() {
    const kinds = [CHARGE, POWER, VOLTAGE, CURRENT, TEMPERATURE, LIFE];
    return (this.charts ??= kinds.map((kind) => new Chart(this.parts.charts, kind)));
  }

  #showCharge(state) {
    const { soc, margin, low, high, text } = charge(state);
    const device = state.device_soc_percent;
    const likely = state.usable_percent == null ? "Likely" : "Usable charge, likely";
    drawGauge(this.parts.gauge, state);
    this.parts["device-mark"].hidden = device == null;
    this.#set({
      soc: text,
      margin: soc == null ? "" : `± ${margin.toFixed(margin < 1 ? 1 : 0)}`,
      range: soc == null ? "The charge is not known" : `${likely} ${low.toFixed(0)} to ${amount(high, 0, "%")}`,
      device: device == null ? "" : `The device says ${amount(device, 0, "%")}`,
      learning: learning(state),
    });
  }

  #showCar(state, words) {
    this.parts.verdict.hidden = !state.crank;
    const answer = (question, [tone, text]) => toned(tone, element("div", element("dt", question), element("dd", text)));
    if (!state.crank) return fill(this.parts.answers);
    fill(
      this.parts.answers,
      answer("Is the battery good?", isGood(state, !this.parts.cranks.hidden)),
      answer("Will it start?", willStart(state)),
    );
    this.#showVerdict(stopAdvice(state), words);
  }

  #showVerdict({ tone, advice, prediction, reasons }, words) {
    this.#tone("verdict", tone);
    this.#set({ advice, prediction });
    fill(this.parts.reasons, ...reasons.map((code) => element("li", words[code])));
  }

  #set(texts) {
    setTexts(this.parts, texts);
  }

  #tone(part, tone) {
    toned(tone, this.parts[part]);
  }
}

const ampereHours = (ah) => amount(ah, ah < 10 ? 2 : ah < 100 ? 1 : 0, "Ah");

function tiles(state, day) {
  const power = Math.abs(state.power_w) < 1e4 ? amount(state.power_w, 0, "W") : amount(state.power_w / 1e3, 1, "kW");
  const rows = [
    ["Left", ampereHours(charge(state).left_ah), state.remaining_kwh == null ? "" : energy(state.remaining_kwh)],
    ["Power", power, state.current_a == null ? "" : amperes(state.current_a)],
    ["Voltage", volts(state.voltage_v)],
    ["Today", day ? `${energy(day.charged)} in` : UNKNOWN, day ? `${energy(day.discharged)} out` : ""],
    ["Temperature", amount(state.temperature_c, 1, "°C")],
    ["Health", ...health(state)],
  ];
  return rows.map(([label, value, more = ""]) => element("div", element("dt", label), element("dd", value, element("span", more))));
}

function details(state) {
  const doubt = state.forecast_in_range === false ? ", outside the model's range" : "";
  const theirs = state.device_cycles == null ? "" : `; the device says ${state.device_cycles}`;
  const label = state.capacity_measured ? "" : ", not measured yet";
  const ago = (seconds) => (seconds < 60 ? "just now" : `${duration(seconds)} ago`);
  const rows = [
    ["Last full", state.soc_percent, () => (state.since_full_s == null ? "not seen yet" : ago(state.since_full_s))],
    ["Cycles", state.cycles, (cycles) => cycles.toFixed(cycles < 10 ? 1 : 0) + theirs],
    ["Capacity", state.capacity_ah, (ah) => ampereHours(ah) + label],
    ["State of charge", state.usable_percent == null ? null : state.soc_percent, (soc) => `${amount(soc, 0, "%")} of that`],
    ["Resistance", state.resistance_ohm, (ohms) => amount(1000 * ohms, 1, "mΩ")],
    ["Cells", state.cell_spread_v, () => `${state.cell_min_v.toFixed(3)} to ${amount(state.cell_max_v, 3, "V")}`],
    ["Probes", state.probes_c, (probes) => probes.map((c) => (c == null ? "lost" : amount(c, 1, "°C"))).join(", ")],
    ["In all", state.charged_kwh, (kwh) => `${energy(kwh)} in, ${energy(state.discharged_kwh)} out`],
    ["Parked drain", state.quiescent_current_a, (drain) => amount(1000 * drain, 0, "mA")],
    ["May stand parked for", state.no_start_days, (days) => duration(days * DAY_S)],
    ["End of life in", state.end_of_life_days, (days) => duration(days * DAY_S) + doubt],
    ["Damaged or dropped frames", state.bad_frames + state.dropped_frames || null, String],
    ["Impossible samples", state.dropped_samples || null, String],
  ];
  return rows
    .filter(([, value]) => value != null)
    .map(([label, value, text]) => element("div", element("dt", label), element("dd", text(value))));
}

function crankRow(crank) {
  const cells = [
    moment(new Date(crank.time)) + (crank.cold ? ", cold" : ""),
    amount(crank.predicted_voltage_v, 2, "V"),
    (crank.dip_seen ? "" : "≤\u00a0") + amount(crank.measured_voltage_v, 2, "V"),
    amount(crank.peak_current_a, 0, "A"),
  ];
  return element("tr", ...cells.map((cell) => element("td", cell)));
}
