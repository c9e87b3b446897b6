"""Stacks and results as layers. None of this needs a window."""

import dask.array as da
import numpy as np
import pytest
import zarr
from qtpy.QtGui import QOpenGLContext
from qtpy.QtWidgets import QOpenGLWidget

import napari_hdrsense as hs
from napari_hdrsense.gui.layers import (
    add_result,
    add_stack,
    frame_position,
    index_in_result,
    result_of,
    set_stack,
    source_of,
    stack_of,
)
from napari_hdrsense.gui.layers.held_stacks import likely_kind, set_frame_dim
from napari_hdrsense.model.frames import ArrayFrames
from napari_hdrsense.simulation.scenes import scene

STORES = [np.asarray, da.from_array, zarr.array]


def numbered(*shape):
    return np.arange(np.prod(shape), dtype=np.uint16).reshape(shape)


@pytest.fixture
def stack():
    flux = scene("step-chart", peak_flux=1e7, shape=(30, 40))
    return hs.simulate(flux, hs.QisSensor(), [hs.Exposure(1e-3, 20), hs.Exposure(1e-5, 20)], name="chart")


@pytest.mark.parametrize("store", STORES)
@pytest.mark.parametrize("frame_dim", [0, 1, 3, None])
def test_any_axis_of_any_array_can_be_the_frame_axis(model, store, frame_dim):
    data = numbered(2, 3, 6, 7)
    layer = model.add_image(store(data), contrast_limits=(0, 1))
    set_frame_dim(layer, frame_dim)
    expected = data[:, :, None] if frame_dim is None else np.moveaxis(data, frame_dim, -3)
    np.testing.assert_array_equal(stack_of(layer).frames, expected)


@pytest.mark.parametrize("store", STORES)
@pytest.mark.parametrize("shape", [(5, 6, 7, 3), (5, 6, 7, 4), (6, 7, 3)])
def test_an_rgb_layer_is_a_colour_stack(model, store, shape):
    data = numbered(*shape)
    stack = stack_of(model.add_image(store(data), rgb=True, contrast_limits=(0, 1)))
    assert stack.colour
    np.testing.assert_array_equal(stack.frames, np.moveaxis(data[..., :3], -1, 0).reshape(3, -1, 6, 7))


def test_a_multiscale_layer_gives_its_finest_level(model):
    data = numbered(3, 16, 16)
    np.testing.assert_array_equal(stack_of(model.add_image([data, data[:, ::2, ::2]])).frames, data)


@pytest.mark.parametrize("lazy", [False, True])
def test_the_sliders_page_through_a_colour_series(model, lazy):
    frames = numbered(2, 3, 5, 6, 7)
    layer = add_stack(model, hs.Stack(ArrayFrames(frames) if lazy else frames, colour=True))
    model.dims.current_step = (4, 1, 0, 0)
    assert frame_position(model, layer) == ((1,), 4)
    np.testing.assert_array_equal(layer.get_value((4, 1, 2, 3)), frames[1, :, 4, 2, 3])


def test_edits_stay_with_the_layer_and_new_data_is_noticed(model, stack):
    layer = add_stack(model, stack)
    set_stack(layer, stack.replace(sensor=hs.QisSensor(read_noise_e=0.1)))
    layer.data = 1 - layer.data
    assert stack_of(layer).sensor.read_noise_e == 0.1 and stack_of(layer).exposures == stack.exposures
    np.testing.assert_array_equal(stack_of(layer).frames, 1 - stack.frames)
    layer.data = layer.data[:3]
    assert [exposure.time_s for exposure in stack_of(layer).exposures] == [None] * 3


def test_frames_of_zeros_and_ones_lead_to_the_qis_panel(model, stack):
    assert likely_kind(add_stack(model, hs.Stack(stack.frames))) == "qis"
    assert likely_kind(add_stack(model, hs.Stack(stack.frames * 200))) == "camera"


def test_result_layers_are_linear_named_and_lie_on_their_source(model, stack):
    source = model.add_image(
        stack.frames, scale=(1, 0.5, 0.5), translate=(0, 10, 20), units=("pixel", "um", "um"), rotate=30
    )
    result = hs.reconstruct(
        stack_of(source).replace(sensor=stack.sensor, exposures=stack.exposures), binning=2
    )
    made = add_result(model, result, source=source)
    np.testing.assert_array_equal(made["flux"].data, result.flux)
    made["snr"].visible = True
    assert made["snr"].colorbar.visible and not made["flags"].editable
    for layer in made.values():
        assert result_of(layer) is result and source_of(model, layer) is source
        assert layer.units == source.units[1:] and list(layer.scale) == [1, 1]
        np.testing.assert_allclose(layer.data_to_world((3, 4)), source.data_to_world((0, 6.5, 8.5))[1:])
    saturated = np.argwhere(result.flags == hs.Flag.SATURATED)[0]
    made["flags"].visible = True
    assert "saturated" in made["flags"].get_status(saturated)["coordinates"]


@pytest.mark.parametrize("window", [None, 10])
def test_a_result_follows_the_sliders_of_a_layer_whose_frames_come_after_time(model, window):
    flux = np.array([100.0, 300, 900])[:, None, None] * np.ones((6, 7))
    stack = hs.simulate(flux, hs.QisSensor(), [hs.Exposure(1e-3, 20)])
    source = model.add_image(stack.frames, scale=(5, 1, 1, 1), units=("s", "pixel", "pixel", "pixel"))
    result = hs.reconstruct(
        stack_of(source).replace(sensor=stack.sensor, exposures=stack.exposures), window=window
    )
    layer = add_result(model, result, source=source)["flux"]
    for time, frame in ((0, 0), (2, 9), (1, 19)):
        model.dims.point = point = (5 * time, frame, 2, 3)
        index = (time,) if window is None else (frame // 10, time)
        assert index_in_result(model, layer) == index
        assert layer.get_value(point, world=True) == result.flux[(*index, 2, 3)]
    assert layer.units == source.units


def test_a_second_result_takes_over_the_layers_and_keeps_the_users_contrast(model, stack):
    source = add_stack(model, stack)
    first = add_result(model, hs.reconstruct(stack), source=source)
    first["snr"].contrast_limits, white = (3, 9), first["flux"].contrast_limits[1]
    slower = stack.replace(exposures=[e.replace(time_s=10 * e.time_s) for e in stack.exposures])
    assert add_result(model, hs.reconstruct(slower), source=source) == first
    assert list(first["snr"].contrast_limits) == [3, 9]
    assert first["flux"].contrast_limits[1] == pytest.approx(white / 10, rel=1e-3)


def test_a_second_result_of_another_size_moves_the_ends_of_the_sliders(model, stack):
    for frames in (stack.frames[..., :5, :6], stack.frames):
        add_result(model, hs.reconstruct(stack.replace(frames=frames)), name="a")
        assert len(model.layers) == 3 and model.dims.nsteps == frames.shape[1:]


def test_a_hidden_map_gets_its_colour_bar_when_first_shown_and_then_keeps_the_users_choice(model, stack):
    snr = add_result(model, hs.reconstruct(stack))["snr"]
    assert not snr.colorbar.visible
    snr.visible = True
    assert snr.colorbar.visible
    snr.visible = snr.colorbar.visible = False
    snr.visible = True
    assert not snr.colorbar.visible


def test_a_layer_derived_from_a_result_is_not_taken_for_it(model, stack):
    flux = add_result(model, hs.reconstruct(stack))["flux"]
    assert result_of(model.add_image(flux.data * 2, metadata=flux.metadata)) is None


def test_an_unknown_unit_is_shown_as_pixels_and_survives(model):
    axes = [hs.Axis(name="y", unit="9**9**9"), hs.Axis(name="x", unit="wibble")]
    assert stack_of(add_stack(model, hs.Stack(numbered(2, 4, 4), axes=axes))).axes == tuple(axes)


def test_a_layer_is_removed_with_the_canvas_context_current(viewer, dock, qtbot):
    viewer.window.show()
    panel = dock("HDR display")
    qtbot.waitUntil(lambda: panel.parent().windowTitle() == "HDR display")
    canvas = panel.window().centralWidget().findChild(QOpenGLWidget)
    viewer.window.remove_dock_widget(panel)
    viewer.add_image(np.ones((8, 8)))
    seen = []
    viewer.layers.events.removed.connect(lambda: seen.append(QOpenGLContext.currentContext()))
    canvas.doneCurrent()
    viewer.layers.remove_selected()
    assert seen == [canvas.context()] != [None]


def test_a_smaller_result_shortens_the_sliders_although_its_maps_are_hidden(model):
    for planes, side in ((6, 16), (3, 8)):
        stack = hs.simulate(np.full((planes, side, side), 1e3), hs.QisSensor(), [hs.Exposure(1e-3, 10)])
        add_result(model, hs.reconstruct(stack), name="series")
        assert len(model.layers) == 3 and model.dims.nsteps == (planes, side, side)


def test_a_map_gets_its_controls_once_it_is_selected_and_can_go_without_them(viewer, stack):
    made, box = add_result(viewer, hs.reconstruct(stack)), viewer.window._qt_viewer.controls
    assert list(box.widgets) == [made["flux"]]
    viewer.layers.selection.active = made["snr"]
    assert box.currentWidget().layer is made["snr"]
    viewer.layers.clear()
    assert not box.widgets
