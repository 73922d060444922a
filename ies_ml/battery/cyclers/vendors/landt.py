"""Landt (LANHE). Its current can be rounded so coarsely that only its counter is right."""

from ies_ml.battery.cyclers.vendor import Vendor

LANDT = Vendor(
    "Landt",
    signatures=[("channel_index", "step_name"), ("Record", "TestTime", "State"), ("记录序号", "测试时间")],
    headers={
        "date_s": ("date_time_iso_string", "SysTime", "系统时间"),
        "mode": ("step_name", "工作模式", "工步状态"),
        "temperature_c": ("temperature_1",),
    },
)
