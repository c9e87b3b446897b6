"""The sensors, by kind."""

from ..model.errors import HdrSenseError, unknown_name
from ..model.sensor import Sensor
from .camera import CameraSensor
from .modulo import ModuloSensor
from .qis import QisSensor
from .threshold import ThresholdSensor

SENSORS: dict[str, type[Sensor]] = {
    sensor.kind: sensor for sensor in (QisSensor, ModuloSensor, CameraSensor, ThresholdSensor)
}


def sensor_class(kind: str) -> type[Sensor]:
    """The model for a kind such as "qis", in any letter case."""
    try:
        return SENSORS[str(kind).strip().lower()]
    except KeyError:
        raise HdrSenseError(unknown_name("sensor kind", kind, SENSORS)) from None
