"""The columns of a pack's log: those of a cycler, and what a battery management system (BMS) adds."""

from dataclasses import replace

from ies_ml.battery.cyclers import columns as cycler
from ies_ml.inputs.options import Column, Kind
from ies_ml.inputs.simulated import SIMULATED


def _optional(name: str, aliases: str, quantity: str | None = None, kind: Kind = "number") -> Column:
    return Column(name, tuple(aliases.split(", ")), kind, quantity, required=False, dispensable=True)


def _of_pack(english: str, chinese: str) -> tuple[str, ...]:
    """Spell the headers that say that a quantity is the whole pack's."""
    owners = ("pack", "total", "sum", "string", "battery", "batt", "bat", "hv", "hv battery", "bms", "rack", "dc")
    headers = [header for owner in owners for header in (f"{owner} {english}", f"{english} {owner}")]
    return (*headers, *(owner + chinese for owner in ("总", "电池总", "电池组", "电池包", "电池", "动力电池", "簇")))


def _extreme(words: tuple[str, ...], chinese: tuple[str, ...]) -> str:
    forms = (
        *("cell v {}", "{} cell v", "{} cell voltage", "cell voltage {}", "cell {} voltage", "{} cell volt"),
        *("v cell {}", "{} cell", "cell {}", "{} single voltage", "{} single volt", "bcell {} voltage"),
        *("{} voltage", "voltage {}", "{} volt", "v {}", "u {}"),
    )
    in_chinese = ("{}单体电压", "单体{}电压", "单体电压{}值", "电池单体电压{}值", "{}电压")
    headers = [form.format(word) for form in forms for word in words]
    return ", ".join([*headers, *(form.format(word) for form in in_chinese for word in chinese)])


PACK_ID = Column(
    "pack_id",
    (
        *("pack", "pack name", "pack no", "vehicle id", "vin", "vid", "vehicle", "vehicle no", "car id", "car"),
        *("bus id", "battery id", "string id", "rack id", "rack", "device id", "asset id", "system id"),
        *("cell id", "电池包编号", "电池组编号", "车辆编号", "车架号", "车牌号", "电池编号"),
    ),
    "text",
    required=False,
)
CURRENT = replace(
    cycler.CURRENT,
    aliases=(*_of_pack("current", "电流"), "pack()", "battery()", "i pack", "i bat", "i batt", *cycler.CURRENT.aliases),
)
VOLTAGE = replace(
    cycler.VOLTAGE,
    aliases=(
        *_of_pack("voltage", "电压"),
        "pack()",
        "battery()",
        "v pack",
        "u pack",
        "v bat",
        "v batt",
        *cycler.VOLTAGE.aliases,
    ),
    required=False,
)
DATE = replace(
    cycler.DATE,
    aliases=(
        *cycler.DATE.aliases,
        *("real time", "record time", "collect time", "sample time", "time utc", "utc", "unix time", "epoch", "ts"),
        *("数据时间", "采集时间", "数据采集时间", "上报时间", "记录时间", "时间戳"),
    ),
    dispensable=False,
)
SOC = replace(
    _optional("bms_soc_pct", "soc, state of charge, 荷电状态, 剩余电量, 电量", "percent"),
    dispensable=False,
)
SOC = replace(
    SOC, aliases=(*SOC.aliases, *_of_pack("soc", "soc"), "bcell soc", "standard soc", "display soc", "battery()")
)
FLAG = _optional(
    "charging",
    "is charging, charging flag, charge flag, charging signal, charging status, charge status, charging state, "
    f"charge state, 充电状态, 充放电状态, 充电标志, {', '.join(cycler.MODE.aliases)}",
    kind="text",
)
TEMPERATURE = replace(
    cycler.TEMPERATURE,
    aliases=(
        *_of_pack("temperature", "温度"),
        *_of_pack("temp", "温度"),
        *("temperature max", "max temperature", "max temp", "temp max", "bcell max temp", "最高温度", "最高温度值"),
        *cycler.TEMPERATURE.aliases,
    ),
)
CELL_VOLTAGES = (
    _optional("cell_max_v", _extreme(("max", "maximum", "highest"), ("最高", "最大")), "voltage"),
    _optional("cell_min_v", _extreme(("min", "minimum", "lowest"), ("最低", "最小")), "voltage"),
    _optional("cell_mean_v", _extreme(("mean", "avg", "average"), ("平均",)), "voltage"),
)
PACK_COLUMNS = (
    CURRENT,
    *CELL_VOLTAGES,
    VOLTAGE,
    cycler.TIME,
    DATE,
    cycler.STEP_TIME,
    cycler.STEP,
    cycler.CYCLE,
    _optional("segment", "segment id, segment no", kind="text"),
    SOC,
    _optional("bms_soc_span", "soc span", kind="text"),
    FLAG,
    _optional("speed_kmh", "speed, vehicle speed, vhc speed, 车速, 速度", "speed"),
    TEMPERATURE,
    _optional(
        "temperature_min_c", "min temperature, min temp, temp min, bcell min temp, 最低温度, 最低温度值", "temperature"
    ),
    PACK_ID,
    SIMULATED,
)
SERIES = Column("cells_in_series", ("series", "series cells", "n series", "串数", "串联数"), "integer", required=False)
