"""Seeded brackets with real sensors' blemishes and one fault each, simulated without the package's help."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

import napari_hdrsense as hs

Rng = np.random.Generator
KINDS = ("camera", "qis", "modulo", "threshold")
CASES = {
    "sound": ("", KINDS),
    "wrong time": ("times", KINDS),
    "bleaching": ("drift", KINDS),
    "flicker in rows": ("drift", KINDS[:2]),
    "shift": ("motion", KINDS),
    "passer-by": ("ghosts", KINDS),
    "other dye": ("different-scenes", KINDS),
    "unequal repeats": ("unequal-repeats", KINDS[:2]),
    "tone curve": ("non-linear", KINDS[:1]),
    "black level": ("black-level", KINDS[:1]),
    "white level": ("clipping", KINDS[:1]),
    "noise figures": ("noise", KINDS[::2]),
    "bent response": ("non-linear", KINDS[:1]),
    "other focus": ("different-scenes", KINDS[:1]),
}
"""Each fault's code, and the sensors that it is tried on."""
_TUNED, _UNSEEN = ("cells", "landscape", "beads"), ("fibres", "tiles")
_FRESH = ("nuclei", "shelves")
_SHUTTER, _GAIN_PATTERN, _HOT = 0.002, 0.01, 0.001
"""The scatter of real times, that of the pixels' gains, and the share of pixels that are hot."""


@dataclass
class Bracket:
    stack: hs.Stack
    truth: np.ndarray
    text: str
    views: list[np.ndarray]
    """The scene where each exposure saw it, if it moved."""


def _scene(name: str, shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    """With a peak of about 1."""
    y, x = np.indices(shape)

    def texture(sigma: float) -> np.ndarray:
        smooth = ndimage.gaussian_filter(rng.normal(size=shape), sigma)
        return smooth / smooth.std()

    flux = np.zeros(shape)
    if name == "cells":
        for level in np.geomspace(0.005, 1, 24):
            distance = np.hypot(y - rng.uniform(0, shape[0]), x - rng.uniform(0, shape[1])) / rng.uniform(
                5, 12
            )
            flux = np.maximum(flux, level * np.exp(-(distance**4)))
        flux *= np.exp(0.2 * texture(1.5))
    elif name == "landscape":
        flux = np.exp(1.3 * texture(9) + 0.25 * texture(1.5))
    elif name == "beads":
        flux[rng.integers(0, shape[0], 40), rng.integers(0, shape[1], 40)] = 10 ** rng.uniform(-1.3, 0, 40)
        flux = ndimage.gaussian_filter(flux, 1.6)
    elif name == "fibres":
        flux = np.exp(-((texture(7) / 0.2) ** 2) + 1.1 * texture(14))
    elif name == "tiles":
        levels = 10 ** rng.uniform(-2.5, 0, (20, 20) if max(shape) < 200 else (max(shape) // 12,) * 2)
        flux = ndimage.gaussian_filter(levels[(y + x // 5) // 19, x // 23], 1) * np.exp(0.08 * texture(2))
    elif name == "nuclei":
        flux = (0.02 + np.clip(3 * (texture(6) - 0.9), 0, 1) * np.exp(0.5 * texture(2))) * np.exp(texture(30))
    elif name == "shelves":
        wall = np.exp(-4 * x / shape[1]) * np.where(np.sin(y / 9 + texture(25)) > 0.6, 0.1, 1)
        flux = ndimage.gaussian_filter(wall * (1 + 8 * (texture(8) > 1.7)), 1.2) * np.exp(0.1 * texture(1.2))
    return flux / max(flux.max(), 1e-9) + 10 ** rng.uniform(-3.5, -2.5)


def _views(fault: str, name: str, flux: np.ndarray, times: np.ndarray, rng: np.random.Generator) -> list:
    """What each exposure sees."""
    views, (y, x) = [flux] * len(times), np.indices(flux.shape)
    which, sign = rng.integers(1, len(times)), rng.choice([-1, 1])
    if fault == "wrong time":
        views[min(which, len(times) - 2)] = flux * rng.uniform(1.12, 1.3) ** sign
    elif fault == "bleaching":
        dose = 0.5 * np.arange(len(times)) / (len(times) - 1) + 0.5 * np.cumsum(times) / times.sum()
        views = list(flux * rng.uniform(0.55, 0.75) ** dose[:, None, None])
    elif fault == "flicker in rows":
        period, depth = rng.uniform(3, 9), rng.uniform(0.1, 0.2)
        views = [flux * (1 + depth * np.sin(y / period + 2.5 * n)) for n in range(len(times))]
    elif fault == "shift":
        step = (
            np.exp(rng.uniform(np.log(0.5), np.log(4)) + 2j * np.pi * rng.random()) / (len(times) - 1) ** 0.5
        )
        moves = [(n * step.real, n * step.imag) for n in range(len(times))]
        views = [np.maximum(ndimage.shift(flux, move, mode="mirror"), 0) for move in moves]
    elif fault == "passer-by":
        grown = max(flux.shape) // 176 + 1
        top, left, radius = rng.uniform(25, 70) * grown, rng.uniform(25, 70) * grown, rng.uniform(10, 16)
        inside = np.hypot(y - top, x - left) < radius * grown**0.7
        views[which] = np.where(inside, np.where(flux < 0.01, 0.03, flux / 4), flux)
    elif fault == "other dye":
        views[which] = _scene(name, flux.shape, rng)
    elif fault == "other focus":
        step = rng.uniform(1.5, 3)
        views = [ndimage.gaussian_filter(flux, step * abs(n - which)) for n in range(len(times))]
    return views


def bracket(kind: str, fault: str, seed: int, *, spoilt: bool = True, scale: int = 1) -> Bracket:
    """Unless it is `spoilt`, the same bracket without its fault. `scale` multiplies its sides."""
    rng, faults, noise = (np.random.default_rng([seed, list(CASES).index(fault), n]) for n in range(3))
    names = _TUNED + _UNSEEN * (seed >= 1000) + _FRESH * (seed >= 5000) + ("empty",) * (fault == "sound")
    name = names[seed % len(names)]
    shape = int(rng.integers(48, 72)) * 2 * scale, int(rng.integers(48, 88)) * 2 * scale
    flux = _scene(name, shape, rng)
    count = int(rng.integers(2 if fault == "sound" else 3, 6 if kind == "camera" else 4))
    times = 1e-3 * rng.uniform(2.5, 9 if count < 5 else 4) ** np.arange(count)
    views = _views(fault if spoilt else "sound", name, flux, times, faults)
    factors = [1.0]
    if fault == "unequal repeats":
        times, views = times[:1], views[:1]
        factors = [1, 1, faults.uniform(1.3, 2), 1] if seed % 2 else [1, 4, 16]
        factors = factors if spoilt else [1] * len(factors)
    elif fault == "sound" and kind == "camera":
        factors *= int(rng.choice([1, 1, 1, 3]))
    gains = 1 + _GAIN_PATTERN * rng.normal(size=shape)
    hot = (rng.random(shape) < _HOT) * rng.uniform(0, 0.02, shape)
    light = [
        [(view * gains + hot) * factor * t / times[0] * (1 + _SHUTTER * rng.normal()) for factor in factors]
        for view, t in zip(views, times, strict=True)
    ]
    read = {"camera": _camera, "qis": _qis, "modulo": _modulo, "threshold": _threshold}[kind]
    stack, text = read(np.array(light), times, fault, spoilt, rng, noise)
    moved = views if fault == "shift" else []
    return Bracket(stack, flux if moved else flux * gains, f"{name} ×{count} {text}", moved)


def _camera(
    light: np.ndarray, times: np.ndarray, fault: str, spoilt: bool, rng: Rng, noise: Rng
) -> tuple[hs.Stack, str]:
    """`light` is ``(exposure, repeat, y, x)``, 1 at the shortest exposure's peak."""
    white = int(rng.choice([255, 4095, 4095, 16383, 65535]))
    gain, read = rng.uniform(8e3, 4e4) / white, rng.uniform(1.5, 8)
    black = round(white * rng.uniform(0.01, 0.04))
    pattern = rng.uniform(0, min(3, white / 1500)) * rng.normal(size=light.shape[2:])
    stated, extra = rng.random() < 0.5, rng.choice(["", "", "mosaic", "RGB", "ISO", "dim"])
    extra = extra if fault == "sound" else ""
    isos = 100 * 2.0 ** (np.arange(len(times)) * (extra == "ISO"))
    if extra == "mosaic":
        light = light * np.tile([[0.5, 1], [1, 0.3]], np.array(light.shape[2:]) // 2)
    if extra == "RGB":
        light = np.multiply.outer([0.6, 1, 0.3], light)
    electrons = noise.poisson(light * white * gain * (0.003 if extra == "dim" else 0.8))
    signal = (electrons + noise.normal(0, read, light.shape)) / gain * isos[:, None, None, None] / 100
    figures = {"gain_e_per_dn": gain, "read_noise_e": read, "adc_noise_dn": 0.29}
    figures |= {
        "black_level_dn": black,
        "white_level_dn": white,
        "cfa": "RGGB" if extra == "mosaic" else None,
    }
    power, error = rng.uniform(1.6, 2.6), rng.choice([-1, 1])
    stated |= fault in ("black level", "white level", "noise figures")
    stated |= not spoilt
    if spoilt and fault == "tone curve":
        stated = False
        signal, black, pattern = white * np.clip(signal / white, 0, 1) ** (1 / power), 0, 0
    elif spoilt and fault == "bent response":
        signal = signal * (1 - (power - 1) / 8 * np.minimum(signal / white, 1.5))
    elif spoilt and fault == "black level":
        figures |= {"black_level_dn": black + error * white * 0.008, "trust_levels": True}
    elif spoilt and fault == "white level":
        figures |= {"white_level_dn": white * power, "trust_levels": True}
    elif spoilt and fault == "noise figures":
        figures["gain_e_per_dn"] = gain * (power + 0.6) ** error
    frames = np.clip(np.rint(signal + black + pattern), 0, white).astype(np.uint16)
    frames = frames.reshape(*frames.shape[:-4], -1, *frames.shape[-2:])
    exposures = [
        hs.Exposure(t, light.shape[-3], iso=iso if extra == "ISO" else None)
        for t, iso in zip(times, isos, strict=True)
    ]
    stack = hs.Stack(frames, hs.CameraSensor(**figures) if stated else None, exposures, colour=extra == "RGB")
    return stack, f"{white} {'stated' if stated else 'unknown'} {extra} {light.shape[-3]}"


def _qis(
    light: np.ndarray, times: np.ndarray, fault: str, spoilt: bool, rng: Rng, noise: Rng
) -> tuple[hs.Stack, str]:
    top, read = int(rng.choice([1, 1, 7])), rng.choice([0, 0.25])
    frames = int(rng.choice([4, 12, 40])) if fault == "sound" else 48 // light.shape[1] // (1 + (top > 1))
    photons = np.repeat(light, frames, axis=1).reshape(-1, *light.shape[2:]) * (top + 1)
    counts = noise.poisson(photons) + (read and read * noise.standard_normal(photons.shape, np.float32))
    exposures = [hs.Exposure(t, frames * light.shape[1]) for t in times]
    stack = hs.Stack(np.clip(np.rint(counts), 0, top).astype(np.uint8), hs.QisSensor(top, read), exposures)
    return stack, f"{top} {read} {frames}"


def _modulo(
    light: np.ndarray, times: np.ndarray, fault: str, spoilt: bool, rng: Rng, noise: Rng
) -> tuple[hs.Stack, str]:
    bits = int(rng.choice([10, 12]))
    shot, read = rng.uniform(0.02, 0.06) * 2**bits / 4096, rng.uniform(1, 3)
    signal = light[:, 0] * 0.8 * 2**bits
    frames = np.maximum(noise.normal(signal, np.sqrt(shot * signal + read)), 0).astype(int) % 2**bits
    shot *= (rng.uniform(2.2, 3.2) ** rng.choice([-1, 1])) if spoilt and fault == "noise figures" else 1
    exposures = [hs.Exposure(t) for t in times]
    return hs.Stack(frames.astype(np.uint16), hs.ModuloSensor(bits, shot, read), exposures), f"{bits}"


def _threshold(
    light: np.ndarray, times: np.ndarray, fault: str, spoilt: bool, rng: Rng, noise: Rng
) -> tuple[hs.Stack, str]:
    from scipy.special import gammainc

    threshold, frames = int(rng.integers(1, 4)), int(rng.choice([4, 16])) if fault == "sound" else 16
    chance = gammainc(threshold, light[:, 0] * 2 * threshold).repeat(2, axis=1).repeat(2, axis=2)
    bits = noise.random((len(times), frames, *chance.shape[1:]), np.float32) < chance[:, None]
    exposures = [hs.Exposure(t, frames, threshold=threshold) for t in times]
    stack = hs.Stack(bits.reshape(-1, *chance.shape[1:]).astype(np.uint8), hs.ThresholdSensor(2), exposures)
    return stack, f"q={threshold} {frames}"
