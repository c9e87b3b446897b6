from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import napari_hdrsense as hs
from napari_hdrsense.sensors.modulo.schedule import (
    bits_reached,
    lang_schedule,
    limiting_time_s,
    success_probability,
)


def papers_sensor(beta):
    return hs.ModuloSensor(12, beta * 4095, beta / 100 * 4095**2)


@pytest.mark.parametrize(("beta", "bits"), [(1e-5, (17.88, 22.60, 22.88)), (1e-3, (14.49, 16.16, 16.23))])
def test_bits_reached_by_two_five_and_endless_frames(beta, bits):
    sensor = papers_sensor(beta)
    times = [lang_schedule(sensor, 2**16, frames=n)[-1].seconds for n in (2, 5)]
    times.append(limiting_time_s(sensor, 2**16))
    assert [bits_reached(2**16, time) for time in times] == pytest.approx(bits, abs=0.006)
    assert lang_schedule(sensor, 2**16, frames=99)[-1].seconds == pytest.approx(times[-1], rel=1e-4)


@given(st.floats(1e-3, 4), st.floats(0, 100), st.floats(0.5, 0.9999))
def test_every_step_has_the_chosen_success(shot, read, success):
    sensor = hs.ModuloSensor(12, shot, read)
    times = [e.seconds for e in lang_schedule(sensor, 1e6, success=success, frames=4)]
    assert len(times) == 4
    for short, long in pairwise(times):
        assert success_probability(sensor, 1e6, short, long) == pytest.approx(success, abs=1e-6)


def test_simulation_confirms_the_success_probability():
    sensor = papers_sensor(1e-3)
    exposures = lang_schedule(sensor, 2**16, success=0.95, frames=2, first_s=0.05)
    flux = hs.reconstruct(hs.simulate(np.full((200, 200), 2.0**16), sensor, exposures), method="robust").flux
    assert np.mean(np.abs(flux - 2**16) * exposures[1].seconds < 2048) == pytest.approx(0.95, abs=0.005)


def test_the_schedule_stops_at_the_longest_time_even_without_noise():
    sensor = hs.ModuloSensor(8, 0, 0)
    assert [e.seconds for e in lang_schedule(sensor, 256, longest_s=1000)] == pytest.approx([1, 127, 1000])
    assert limiting_time_s(sensor, 256) == np.inf


@pytest.mark.parametrize(
    "options", [{"success": 1}, {"success": 0}, {"frames": 0}, {"first_s": 1}, {"longest_s": -1}]
)
def test_impossible_requests_are_refused(options):
    with pytest.raises(hs.HdrSenseError):
        lang_schedule(hs.ModuloSensor(), 1e6, **options)


def test_too_much_read_noise_has_no_limit():
    with pytest.raises(hs.HdrSenseError, match="more bits"):
        limiting_time_s(hs.ModuloSensor(4, 0.1, 50), 1e3)
