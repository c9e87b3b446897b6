"""Ready sensor models, each with where its figures come from."""

from dataclasses import dataclass

from ..model.sensor import Sensor
from .camera import CameraSensor, IsoLevel
from .modulo import ModuloSensor
from .qis import QisSensor
from .threshold import ThresholdSensor


@dataclass(frozen=True)
class Preset:
    sensor: Sensor
    source: str


def _claff(gains_e_per_dn: list[float], read_noises_dn: list[float]) -> Preset:
    rows = zip((200, 400, 800, 1600, 3200), gains_e_per_dn, read_noises_dn, strict=True)
    table = tuple(IsoLevel(iso=iso, gain_e_per_dn=gain, read_noise_dn=noise) for iso, gain, noise in rows)
    return Preset(
        CameraSensor(base_iso=200, iso_table=table, black_level_dn=0, white_level_dn=16383),
        "Gain and read noise measured by Bill Claff (photonstophotos.net, 2008), at 14 bits. "
        "The black and white levels are assumed to span the 14 bits.",
    )


_GNANASAMBANDAM = "The read noise that Gnanasambandam & Chan (2020) give for their prototype."

PRESETS: dict[str, Preset] = {
    "QIS, 1 bit": Preset(QisSensor(max_count=1, read_noise_e=0.25), _GNANASAMBANDAM),
    "QIS, 3 bits": Preset(QisSensor(max_count=7, read_noise_e=0.25), _GNANASAMBANDAM),
    "SPAD array": Preset(
        QisSensor(max_count=1, read_noise_e=0), "An ideal SPAD array: one bit, no read noise, no dark counts."
    ),
    "Modulo, 12 bits": Preset(
        ModuloSensor(bits=12, shot_variance=0.04, read_variance=1.7),
        "The low-noise case of Lang, Plötz & Roth (2017): β₁ = 1e-5 and β₂ = 1e-7 on a 0–1 scale.",
    ),
    "Canon 1D Mark III (fitted)": Preset(
        CameraSensor(
            gain_e_per_dn=4.9,
            base_iso=100,
            read_noise_e=4.0,
            adc_noise_dn=4.91,
            black_level_dn=1024,
            white_level_dn=15350,
        ),
        "Fitted to the results of Hasinoff, Durand & Freeman (2010), who print no parameters. Not measured.",
    ),
    "Nikon D3": _claff([3.88, 1.84, 0.91, 0.46, 0.24], [4.73, 6.86, 11.85, 20.25, 38.84]),
    "Nikon D300": _claff([1.27, 0.60, 0.30, 0.15, 0.07], [8.13, 15.22, 28.66, 54.12, 60.32]),
    "CMOS, 4000 e⁻": Preset(
        CameraSensor(gain_e_per_dn=1, read_noise_e=2, adc_noise_dn=0, black_level_dn=16, white_level_dn=4016),
        "The full well and read noise that Gnanasambandam & Chan (2020) compare with; "
        "the black level is assumed.",
    ),
    "Threshold, 5 × 5 jots": Preset(
        ThresholdSensor(oversampling=5, kernel="box"), "The simulation of Elgendy & Chan (2016)."
    ),
}
