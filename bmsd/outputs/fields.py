"""Every published value, once. State, discovery, metrics and the docs' tables are built from here."""

from enum import Enum, auto
from typing import Literal, NamedTuple


class Kind(NamedTuple):
    """How a sort of value is written, and what Home Assistant and Prometheus call it."""

    form: Literal["number", "numbers", "flag", "text", "codes"] = "number"
    unit: str | None = None
    digits: int = 0
    device_class: str | None = None
    metric_unit: str = ""
    scale: float = 1  # from the record's unit to the published one
    metric_scale: float = 1  # from the published unit to the base unit
    counter: bool = False
    each: str = ""  # what a list has one number for


VOLTS = Kind("number", "V", 3, "voltage", "volts")
AMPERES = Kind("number", "A", 3, "current", "amperes")
WATTS = Kind("number", "W", 2, "power", "watts")
CELSIUS = Kind("number", "°C", 2, "temperature", "celsius")
OHMS = Kind("number", "Ω", 7, None, "ohms")
SECONDS = Kind("number", "s", 1, "duration", "seconds")
TIME_CONSTANT = SECONDS._replace(digits=3)
DAYS = Kind("number", "d", 1, "duration", "seconds", metric_scale=86_400)
AMPERE_HOURS = Kind("number", "Ah", 3, None, "coulombs", metric_scale=3600)
PERCENT = Kind("number", "%", 2, None, "ratio", scale=100, metric_scale=0.01)
CHARGE_LEVEL = PERCENT._replace(device_class="battery")
STORED_KWH = Kind("number", "kWh", 4, "energy_storage", "joules", metric_scale=3.6e6)
TOTAL_KWH = STORED_KWH._replace(device_class="energy", counter=True)
COUNT = Kind(counter=True)
NUMBER = Kind()
FLAG = Kind("flag")
PROBLEM = Kind("flag", device_class="problem")
TEXT = Kind("text")
CODES = Kind("codes")


def _for_each(item: str, kind: Kind) -> Kind:
    return kind._replace(form="numbers", each=item)


class Entity(Enum):
    """How Home Assistant shows a field."""

    ALWAYS = auto()
    ONCE_KNOWN = auto()  # this and the next two appear with a state field's first value
    DIAGNOSTIC = auto()
    DISABLED = auto()
    NONE = auto()


class PayloadField(NamedTuple):
    key: str
    origin: str  # part.attribute, with the parts that payloads.py names
    kind: Kind
    entity: Entity
    label: str
    meaning: str


_YES, _KNOWN, _DIAGNOSTIC, _DISABLED, _NO = Entity
LIMIT_DURATIONS_S = (2, 10, 30)

# fmt: off
STATE_FIELDS = (
    PayloadField("soc_percent", "estimate.soc", CHARGE_LEVEL, _YES,
        "State of charge", "State of charge"),
    PayloadField("soc_sigma_percent", "estimate.soc_sigma", PERCENT, _YES,
        "State of charge uncertainty", "One standard deviation of the state of charge"),
    PayloadField("usable_percent", "usable.soc", CHARGE_LEVEL, _KNOWN,
        "Usable charge", "The owner's gauge: 100 where their charger ends, 0 at their cut-off"),
    PayloadField("usable_ah", "usable.charge_ah", AMPERE_HOURS, _KNOWN,
        "Charge left", "Charge that can still be drawn before the cut-off"),
    PayloadField("device_soc_percent", "sample.device_soc", PERCENT, _KNOWN,
        "Device state of charge", "The device's own state of charge"),
    PayloadField("device_soh_percent", "sample.device_soh", PERCENT, _KNOWN,
        "Device state of health", "The device's own state of health"),
    PayloadField("device_capacity_ah", "sample.device_capacity_ah", AMPERE_HOURS, _NO,
        "Device capacity", "The device's own figure for the full capacity"),
    PayloadField("device_remaining_ah", "sample.device_remaining_ah", AMPERE_HOURS, _NO,
        "Device remaining charge", "The device's own figure for the charge that is left"),
    PayloadField("device_calibrated", "sample.device_calibrated", FLAG, _NO,
        "Device calibrated", "Whether the device trusts its own figures"),
    PayloadField("voltage_v", "sample.voltage_v", VOLTS, _YES,
        "Voltage", "Terminal voltage"),
    PayloadField("current_a", "sample.current_a", AMPERES, _YES,
        "Current", "Current, positive when charging"),
    PayloadField("power_w", "derived.power_w", WATTS, _YES,
        "Power", "Power, positive when charging"),
    PayloadField("temperature_c", "sample.temperature_c", CELSIUS, _KNOWN,
        "Temperature", "Battery temperature"),
    PayloadField("cell_min_v", "sample.cell_min_v", VOLTS, _DIAGNOSTIC,
        "Lowest cell", "Lowest cell voltage"),
    PayloadField("cell_max_v", "sample.cell_max_v", VOLTS, _DIAGNOSTIC,
        "Highest cell", "Highest cell voltage"),
    PayloadField("cell_spread_v", "derived.cell_spread_v", VOLTS, _DIAGNOSTIC,
        "Cell spread", "Highest less lowest cell voltage"),
    PayloadField("cells_v", "sample.cells_v", _for_each("cell", VOLTS), _DISABLED,
        "Cell", "Each cell's voltage, cell 1 first"),
    PayloadField("cell_resistances_ohm", "cells.resistance_ohm", _for_each("cell", OHMS), _NO,
        "Cell resistance", "Each cell's resistance"),
    PayloadField("cell_offsets_ah", "cells.offset_ah", _for_each("cell", AMPERE_HOURS), _NO,
        "Cell offset", "The charge that each cell holds, less the median cell's"),
    PayloadField("weak_cell", "finding.cell", NUMBER, _KNOWN,
        "Weak cell", "The number of the cell that holds the string back most, once there is evidence"),
    PayloadField("weak_cell_code", "finding.code", TEXT, _NO,
        "Weak cell's trouble", "The code of what is wrong with that cell"),
    PayloadField("weak_cell_cost_ah", "finding.cost_ah", AMPERE_HOURS, _DIAGNOSTIC,
        "Lost to the weak cell", "What the string would gain if that cell were like the others"),
    PayloadField("probes_c", "sample.probes_c", _for_each("probe", CELSIUS), _DISABLED,
        "Probe", "Each probe's temperature; null for one that is lost"),
    PayloadField("charge_enabled", "sample.charge_enabled", FLAG, _KNOWN,
        "Charge switch", "Whether the BMS lets current in"),
    PayloadField("discharge_enabled", "sample.discharge_enabled", FLAG, _KNOWN,
        "Discharge switch", "Whether the BMS lets current out"),
    PayloadField("protections", "sample.protections", CODES, _NO,
        "Protections", "Codes of what the BMS has tripped on or warns of"),
    PayloadField("device_charge_limit_a", "sample.charge_limit_a", AMPERES, _DIAGNOSTIC,
        "Device charge limit", "The device's own limit on the charging current"),
    PayloadField("device_discharge_limit_a", "sample.discharge_limit_a", AMPERES, _DIAGNOSTIC,
        "Device discharge limit", "The device's own limit on the load"),
    PayloadField("device_cycles", "sample.device_cycles", NUMBER, _DIAGNOSTIC,
        "Device cycles", "The device's own count of cycles"),
    PayloadField("ignition_on", "sample.ignition_on", FLAG, _DIAGNOSTIC,
        "Ignition", "Whether the ignition is on, where a signal says so"),
    PayloadField("cycles", "health.cycles", NUMBER._replace(digits=2), _DIAGNOSTIC,
        "Cycles", "Charge in plus charge out, over twice the rated capacity"),
    PayloadField("since_full_s", "report.since_full_s", SECONDS._replace(digits=0), _NO,
        "Seconds since full", "Time since the battery was last known to be full"),
    PayloadField("remaining_kwh", "outlook.remaining_kwh", STORED_KWH, _YES,
        "Remaining energy", "Energy left"),
    PayloadField("time_to_empty_s", "outlook.time_to_empty_s", SECONDS, _YES,
        "Time to empty", "Time to empty at the recent mean current"),
    PayloadField("time_to_full_s", "outlook.time_to_full_s", SECONDS, _YES,
        "Time to full", "Time to full at the recent mean current"),
    PayloadField("charged_kwh", "report.charged_kwh", TOTAL_KWH, _YES,
        "Energy charged", "Energy taken in, as last saved; never falls"),
    PayloadField("discharged_kwh", "report.discharged_kwh", TOTAL_KWH, _YES,
        "Energy discharged", "Energy given out, as last saved; never falls"),
    PayloadField("soh_percent", "health.soh", PERCENT, _YES,
        "Health", "The lower of capacity and resistance health; 0 at end of life"),
    PayloadField("capacity_health_percent", "health.capacity_health", PERCENT, _DISABLED,
        "Capacity health", "Health by capacity alone"),
    PayloadField("resistance_health_percent", "health.resistance_health", PERCENT, _DISABLED,
        "Resistance health", "Health by resistance alone"),
    PayloadField("capacity_ah", "estimate.capacity_ah", AMPERE_HOURS, _DIAGNOSTIC,
        "Capacity", "Present capacity"),
    PayloadField("capacity_percent", "health.relative_capacity", PERCENT, _DIAGNOSTIC,
        "Capacity of rated", "Present capacity over the rated one"),
    PayloadField("capacity_sigma_ah", "estimate.capacity_sigma_ah", AMPERE_HOURS, _NO,
        "Capacity sigma", "One standard deviation of the capacity"),
    PayloadField("capacity_measured", "health.capacity_measured", FLAG, _DIAGNOSTIC,
        "Capacity measured", "False while the capacity is still little more than the label's"),
    PayloadField("calibration_percent", "calibration.progress", PERCENT, _DIAGNOSTIC,
        "Calibration", "How far the gauge has got with learning this battery"),
    PayloadField("calibration_advice", "calibration.advice", TEXT, _NO,
        "Calibration advice", "The code of what would help that most"),
    PayloadField("resistance_ohm", "estimate.resistance_ohm", OHMS, _DIAGNOSTIC,
        "Resistance", "Ohmic resistance at the present charge and temperature"),
    PayloadField("branch_resistances_ohm", "estimate.branch_ohms", _for_each("branch", OHMS), _NO,
        "Branch resistance", "With `cd-ekf` or `dual-kf-ukf`: each RC branch's resistance, fastest first"),
    PayloadField("branch_taus_s", "estimate.branch_taus_s", _for_each("branch", TIME_CONSTANT), _NO,
        "Branch time constant", "Likewise, each branch's time constant"),
    PayloadField("current_offset_a", "estimate.current_offset_a", AMPERES, _DISABLED,
        "Current sensor offset",
        "What the sensor reads when no current flows. The config key of this name has the opposite sign: "
        "to correct the sensor, subtract this from it"),
    PayloadField("end_of_life_days", "health.days_to_end_of_life", DAYS, _KNOWN,
        "Time to end of life", "The ageing model's forecast"),
    PayloadField("forecast_in_range", "health.forecast_in_range", FLAG, _DIAGNOSTIC,
        "Forecast in trained range", "Whether the ageing model was trained on such use"),
    *(
        PayloadField(f"{way}_limit_{duration_s}s_{unit}", f"limit_{duration_s}.{way}_{unit}", kind, _DISABLED,
              f"{way.capitalize()} {quantity} limit {duration_s} s",
              f"Highest {way} {quantity} for {duration_s} s")
        for way in ("charge", "discharge")
        for quantity, unit, kind in (("current", "a", AMPERES), ("power", "w", WATTS))
        for duration_s in LIMIT_DURATIONS_S
    ),
    PayloadField("will_start", "parked.will_start", FLAG, _KNOWN,
        "Will start in the morning", "Whether a parked vehicle will start at the morning temperature"),
    PayloadField("morning_crank_voltage_v", "parked.morning_crank_voltage_v", VOLTS, _DIAGNOSTIC,
        "Morning crank voltage", "Lowest voltage expected in that start"),
    PayloadField("quiescent_current_a", "parked.quiescent_current_a", AMPERES, _DIAGNOSTIC,
        "Parked drain", "Drain while parked"),
    PayloadField("no_start_days", "parked.days_until_no_start", DAYS, _KNOWN,
        "Time until no start", "Time until that drain prevents a start"),
    PayloadField("alarm", "derived.alarm", PROBLEM, _YES,
        "Alarm", "Whether any alarm is active"),
    PayloadField("alarms", "report.alarms", CODES, _YES,
        "Alarms", "Codes of the active alarms"),
    PayloadField("circumstances", "report.circumstances", CODES, _NO,
        "Circumstances", "Codes of what is going on that is no fault"),
    PayloadField("packs_live", "derived.packs_live", NUMBER, _KNOWN,
        "Packs sending", "How many of a bank's packs are in these figures"),
    PayloadField("source_fault", "source.fault", TEXT, _NO,
        "Source fault", "What is wrong with a source, and the remedy"),
    PayloadField("age_s", "snapshot.age_s", SECONDS, _NO,
        "Age of data", "Time since the last accepted sample"),
    PayloadField("samples", "report.samples", COUNT, _NO,
        "Samples", "Samples accepted since this process started"),
    PayloadField("dropped_samples", "report.dropped_samples", COUNT, _DISABLED,
        "Dropped samples", "Samples dropped as impossible"),
    PayloadField("bad_frames", "source.bad_frames", COUNT, _DISABLED,
        "Bad frames", "Damaged frames"),
    PayloadField("dropped_frames", "source.dropped_frames", COUNT, _DISABLED,
        "Dropped frames", "Frames dropped past a limit of rate or size"),
    PayloadField("estimator", "report.estimator", TEXT, _NO,
        "Estimator", "The estimator's name"),
)

VERDICT_FIELDS = (
    PayloadField("can_crank", "verdict.can_crank", FLAG, _YES,
        "Can crank", "Whether the engine would crank now"),
    PayloadField("stop_allowed", "verdict.stop_allowed", FLAG, _YES,
        "Stop allowed", "Whether the engine may be stopped"),
    PayloadField("restart_required", "verdict.restart_required", FLAG, _YES,
        "Restart required", "Whether a stopped engine must be restarted"),
    PayloadField("reasons", "verdict.reasons", CODES, _YES,
        "Stop refused because", "Codes of the reasons for a refusal"),
    PayloadField("reasons_text", "derived.reasons_text", TEXT, _YES,
        "Why no stop", "Those reasons in words"),
    PayloadField("valid_for_s", "verdict.valid_for_s", SECONDS, _NO,
        "Valid for", "How long this verdict may be relied on"),
    PayloadField("crank_voltage_v", "verdict.crank_voltage_v", VOLTS, _YES,
        "Crank voltage", "Lowest voltage expected if the engine cranked now"),
    PayloadField("crank_voltage_low_v", "verdict.crank_voltage_low_v", VOLTS, _DISABLED,
        "Crank voltage lower bound", "Lower bound of the crank voltage, on which the verdict rests"),
    PayloadField("crank_voltage_high_v", "verdict.crank_voltage_high_v", VOLTS, _NO,
        "Crank voltage upper bound", "Upper bound of the crank voltage"),
    PayloadField("safe_stop_s", "verdict.safe_stop_s", SECONDS, _YES,
        "Safe stop", "How long a stop is safe at the present load"),
    PayloadField("engine_running", "verdict.engine_running", FLAG._replace(device_class="running"),
        _DIAGNOSTIC, "Engine", "Whether the engine runs"),
)

CRANK_FIELDS = (
    PayloadField("predicted_voltage_v", "crank.predicted_voltage_v", VOLTS, _NO,
        "Predicted dip", "Lowest voltage predicted just before"),
    PayloadField("measured_voltage_v", "crank.measured_voltage_v", VOLTS, _NO,
        "Measured dip", "Lowest voltage measured"),
    PayloadField("dip_seen", "crank.dip_seen", FLAG, _NO,
        "Dip seen", "False if the sensor was too slow to catch the lowest voltage"),
    PayloadField("peak_current_a", "crank.peak_current_a", AMPERES, _NO,
        "Peak current", "Highest current drawn"),
    PayloadField("resistance_ohm", "crank.resistance_ohm", OHMS, _NO,
        "Crank resistance", "The battery's resistance in this crank"),
    PayloadField("cold", "crank.cold", FLAG, _NO,
        "Cold start", "Whether the engine was cold"),
    PayloadField("soc_percent", "crank.soc", PERCENT, _NO,
        "State of charge", "State of charge"),
    PayloadField("temperature_c", "crank.temperature_c", CELSIUS, _NO,
        "Temperature", "Battery temperature"),
)
# fmt: on
