from .display.tone_maps import ToneSettings, tone_map
from .formats.layout import Layout
from .formats.profiles import read_profile, write_profile
from .formats.results import read_result, write_result
from .formats.scenes import read_scene
from .formats.settings import read_settings, write_settings
from .formats.stacks import write_description, write_stack
from .model.axes import Axis
from .model.errors import Cancelled, HdrSenseError
from .model.exposure import Exposure
from .model.maps import PixelMaps
from .model.result import Flag, Result
from .model.settings import Settings
from .model.stack import Stack
from .pipeline.batch import run_batch
from .pipeline.calibration import (
    calibrate_camera,
    calibrate_modulo,
    calibrate_photon_counting,
    calibrate_pixel_maps,
)
from .pipeline.colour import colour_image
from .pipeline.compare import compare_exposures, compare_methods, compare_sensors
from .pipeline.inspection import check_model, line_profile, measure_regions
from .pipeline.metrics import score
from .pipeline.opening import read_stack
from .pipeline.planning import Plan, plan_capture
from .pipeline.predict import dynamic_range_db, predict_snr_db
from .pipeline.reconstruct import reconstruct
from .pipeline.simulate import simulate
from .scenes import scene
from .sensors.camera import CameraSensor
from .sensors.modulo import ModuloSensor
from .sensors.modulo.schedule import lang_schedule
from .sensors.qis import QisSensor
from .sensors.threshold import ThresholdSensor
from .sensors.threshold.design import bisect_thresholds, oracle_thresholds, threshold_range

__version__: str

__all__ = [
    "Axis",
    "CameraSensor",
    "Cancelled",
    "Exposure",
    "Flag",
    "HdrSenseError",
    "Layout",
    "ModuloSensor",
    "PixelMaps",
    "Plan",
    "QisSensor",
    "Result",
    "Settings",
    "Stack",
    "ThresholdSensor",
    "ToneSettings",
    "bisect_thresholds",
    "calibrate_camera",
    "calibrate_modulo",
    "calibrate_photon_counting",
    "calibrate_pixel_maps",
    "check_model",
    "colour_image",
    "compare_exposures",
    "compare_methods",
    "compare_sensors",
    "dynamic_range_db",
    "lang_schedule",
    "line_profile",
    "measure_regions",
    "oracle_thresholds",
    "plan_capture",
    "predict_snr_db",
    "read_profile",
    "read_result",
    "read_scene",
    "read_settings",
    "read_stack",
    "reconstruct",
    "run_batch",
    "scene",
    "score",
    "simulate",
    "threshold_range",
    "tone_map",
    "write_description",
    "write_profile",
    "write_result",
    "write_settings",
    "write_stack",
]
