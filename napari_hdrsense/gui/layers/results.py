"""A result as layers: the HDR image, its SNR map, its flags and any further maps."""

import functools
import operator
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Image, Layer
from napari.utils import CyclicLabelColormap

from ...display.levels import sample_planes
from ...display.reports import flag_names
from ...model.axes import COLOUR
from ...model.dyes import channel_colours, channel_names, split_axis
from ...model.result import Flag, Result
from .channels import follow_channels, keeping_channel
from .colour_bars import give_colour_bar
from .colour_maps import log_colormap
from .geometry import (
    LayerData,
    channels_last,
    copy_rotation,
    world_geometry,
)
from .held_results import (
    RESULT,
    HeldResult,
    all_made_from,
    by_role,
    channel_of,
    layers_of,
    result_of,
    role_of,
)
from .held_stacks import DERIVED
from .lining_up import on_sliders_of_frames, on_sliders_of_result
from .multiscale import data_from_levels, levels_in, shown_levels
from .scenes import layer_levels, log_keywords, start_tone_map
from .shortcuts import defer_overlays, insert_unselected, set_data
from .sliders import tend_sliders

FLAG_COLOURS = {
    Flag.MISSING: "cyan",
    Flag.DEFECT: "lime",
    Flag.MOTION: "magenta",
    Flag.UNCERTAIN_ROLLOVER: "yellow",
    Flag.SATURATED: "red",
    Flag.NO_SIGNAL: "blue",
}
"""A pixel with several flags takes the colour of the first."""


def result_layers(
    result: Result, *, name: str = "", demosaic: bool = True, coarser: Sequence[Result] = ()
) -> list[LayerData]:
    """A result's layers from the bottom up; only the HDR image is visible, and flags can be laid over it.

    Each channel of a microscope's image is an additive layer, and the maps show one channel at a time.
    The maps of a colour result show each pixel's worst channel. With `demosaic`, a mosaic also gets a colour
    image. A large result is multiscale, with the `coarser` levels of its file if it has any. This touches no
    viewer, so a job may call it.
    """
    name = name or result.name or "result"
    split = split_axis(result.axes, result.flux.shape, result.sensor)
    geometry = world_geometry([a for n, a in enumerate(result.axes) if a.name != COLOUR and n != split])
    kept = [axis for axis in range(len(result.series_shape)) if axis != split]
    dims = tuple(None if axis == split else kept.index(axis) for axis in range(len(result.series_shape)))
    layers: list[LayerData] = []

    def parts(title: str, images: list[Any]) -> list[tuple[str, Any]]:
        """The name and the data of each channel, or of the whole."""
        if split is None:
            return [(f"{name} {title}", data_from_levels(images))]
        return [
            (f"{name} {label} {title}", data_from_levels([i[(*[slice(None)] * split, n)] for i in images]))
            for n, label in enumerate(channel_names(result.axes[split], result.flux.shape[split]))
        ]

    def add(role: str, title: str, data: Any, kind: str, keywords: dict[str, Any], **facts: Any) -> None:
        look = (list(keywords.get("contrast_limits", ())), keywords.get("gamma", 1.0))
        held = HeldResult(result, role, levels_in(data)[0], look, dims=dims, **facts)
        metadata = {RESULT: held, DERIVED: True, **keywords.pop("metadata", {})}
        keywords = {"name": title, "metadata": metadata, "visible": False, **geometry, **keywords}
        layers.append((data, keywords | {"multiscale": len(levels_in(data)) > 1}, kind))

    def add_following(role: str, title: str, images: list[Any], kind: str = "image", **keywords: Any) -> None:
        each = parts(title, images)
        following: dict[str, Any] = {} if split is None else {"channel": 0, "channels": tuple(each)}
        add(role, *each[0], kind, keywords, **following)

    def add_image(role: str, title: str, images: list[Any], *, rgb: bool, visible: bool) -> None:
        for channel, (own_name, data) in enumerate(each := parts(title, images)):
            span = layer_levels(data, rgb=rgb, overlaid=split is not None, quick=False)
            keywords = log_keywords(data, rgb=rgb, levels=span, ahead=True) | {"visible": visible}
            if split is not None:
                colour = channel_colours(result.axes[split], len(each))[channel]
                keywords |= {"colormap": log_colormap(colour), "blending": "additive"}
            add(
                role,
                own_name,
                data,
                "image",
                keywords,
                levels=span,
                channel=None if split is None else channel,
            )

    levels = shown_levels(result, coarser)
    for role in result.maps:
        values = [level.maps[role].max(axis=-3) if result.colour else level.maps[role] for level in levels]
        sample = sample_planes(values[-1], quick=True)
        limits = (min(0.0, float(sample.min())), max(1.0, float(sample.max())))
        add_following(
            role, role.replace("_", " "), values, rgb=False, colormap="turbo", contrast_limits=limits
        )
    snr_db, flags, flux = map(list, zip(*map(_shown_images, levels), strict=True))
    best_db = max(sample_planes(levels_in(data)[-1], quick=True).max() for _, data in parts("", snr_db))
    top_db = max(10.0, 10 * float(np.ceil(best_db / 10)))
    add_following("snr", "SNR (dB)", snr_db, rgb=False, colormap="viridis", contrast_limits=(0.0, top_db))
    colour_image = colour_image_of(result) if demosaic else None
    add_image("flux", "HDR", flux, rgb=result.colour, visible=colour_image is None)
    if colour_image is not None:
        # A lazy mosaic would be demosaiced whole for each level, every time that the view moves.
        count = len(levels) if isinstance(colour_image, np.ndarray) else 1
        colours = [colour_image, *(colour_image[..., :: 2**n, :: 2**n, :] for n in range(1, count))]
        add_image("colour", "HDR colour", colours, rgb=True, visible=True)
    add_following("flags", "flags", flags, "labels", opacity=0.8, **_flag_style())
    return layers


def _shown_images(result: Result) -> tuple[Any, Any, Any]:
    """The SNR, the flags and the flux, as layers take them."""
    if not result.colour:
        return result.snr_db, result.flags, result.flux
    flags = functools.reduce(operator.or_, (result.flags[..., channel, :, :] for channel in range(3)))
    return result.snr_db.min(axis=-3), flags, channels_last(result.flux)


def colour_image_of(result: Result) -> Any:
    """The colour image of a mosaic result, and otherwise None. It takes a while, so call it in a job."""
    if result.sensor is None or result.sensor.mosaic is None or result.colour:
        return None
    from ...reconstruction.colour import colour_image

    return colour_image(result)


@functools.cache
def _flag_table() -> tuple[list[str], list[str]]:
    """The colour and the names of every value."""
    values = range(2 * max(Flag))
    colours = [next((c for flag, c in FLAG_COLOURS.items() if v & flag), "transparent") for v in values]
    return colours, [flag_names(value) for value in values]


def _flag_style() -> dict[str, Any]:
    colours, names = _flag_table()
    features = {"index": list(range(len(names))), "flags": names}
    # A colour for every value. For a DirectLabelColormap, napari would freeze the window to compile.
    return {"colormap": CyclicLabelColormap(colors=colours), "features": features}


def add_map(viewer: Any, values: Any, name: str, limits: tuple[float, float], **keywords: Any) -> None:
    """Add a map that belongs to no result, such as a sensor's dark rate, with its colour bar."""
    keywords.setdefault("metadata", {})[DERIVED] = True
    layer = viewer.add_image(values, name=name, rgb=False, contrast_limits=limits, **keywords)
    layer.colorbar.visible = True


def finish(layer: Any) -> None:
    """Set what a new layer's constructor cannot."""
    _set_style(layer)
    if role_of(layer) not in (None, "flux", "flags") and not layer.rgb:
        layer.colorbar.visible = True
    defer_overlays(layer)


def _set_style(layer: Any) -> None:
    start_tone_map(layer)
    role = role_of(layer)
    if role == "flags":
        layer.editable = False
    elif role is not None and not layer.rgb:
        give_colour_bar(layer, unit_of(layer))


def unit_of(layer: Any) -> str:
    """The unit of a layer's values, if it is part of a result and they have one."""
    result, role = result_of(layer), role_of(layer)
    return "dB" if role == "snr" else result.unit if result and role in ("flux", "colour") else ""


def add_result(
    viewer: Any, result: Result, *, source: Any = None, name: str = "", roles: tuple[str, ...] | None = None
) -> dict[str, Any]:
    """Show a result, and return its layers by role; `roles` keeps only some, such as ``("flux",)``.

    A later result from the same `source` layer, under the same `name`, updates these layers.
    """
    title = name or (source.name if source is not None else "")
    layers = result_layers(result, name=title, demosaic=roles is None or "colour" in roles)
    kept = [layer for layer in layers if roles is None or layer[1]["metadata"][RESULT].role in roles]
    made = show_result_layers(viewer, kept, source=source, name=name)
    if main := made.get("colour", made.get("flux")):
        viewer.layers.selection.active = main
    return made


def show_result_layers(
    viewer: Any,
    layers: list[LayerData],
    *,
    source: Any,
    name: str = "",
    projected: tuple[Any, int] | None = None,
) -> dict[str, Any]:
    """The second half of `add_result`, for what `result_layers` gave.

    For a projection, `projected` is a layer of the result that it was made from, and the axis that is gone.
    """
    key = (None if source is None else source.unique_id, name)
    found = all_made_from(viewer, source, name) if source is not None or name else []
    earlier = {_part(layer.metadata[RESULT]): layer for layer in found}
    made: list[Any] = []
    for data, keywords, kind in layers:
        held = replace(keywords["metadata"][RESULT], key=key)
        layer = earlier.get(_part(held))
        if source is not None:
            data, held = on_sliders_of_frames(source, data, keywords, held)
        elif projected is not None:
            data, held = on_sliders_of_result(*projected, data, keywords, held)
        if layer is not None and held.channels:
            held = replace(held, channel=min(channel_of(layer) or 0, len(held.channels) - 1))
            keywords["name"], data = held.channels[held.channel or 0]
        keywords["metadata"][RESULT] = replace(held, shown=levels_in(data)[0])
        if layer is not None and _can_take(layer, data):
            _update(viewer, earlier.pop(_part(held)), data, keywords)
        else:
            finish(layer := Layer.create(data, keywords, kind))
            with keeping_channel():
                # A projection goes under any regions that were drawn on its series.
                below = made or (layers_of(viewer, result_of(projected[0])) if projected else [])
                top = viewer.layers.index(below[-1]) + 1 if projected else len(viewer.layers)
                insert_unselected(viewer, top, layer)
        if (under := source if projected is None else projected[0]) is not None:
            copy_rotation(under, layer)
        made.append(layer)
    for layer in earlier.values():
        viewer.layers.remove(layer)
    follow_channels(viewer)
    tend_sliders(viewer)
    return by_role(made)


def _part(held: HeldResult) -> tuple[str, int | None]:
    """What tells a layer from the others of its result."""
    return held.role, None if held.channels else held.channel


def _can_take(layer: Any, data: Any) -> bool:
    """A layer keeps the number of dimensions and of levels that it was made with."""
    old, new = ([len(level.shape) for level in levels_in(each)] for each in (layer.data, data))
    return old == new


def _update(viewer: Any, layer: Any, data: Any, keywords: dict[str, Any]) -> None:
    """Put new data in a layer. A contrast that the user has set stays, unless the unit has changed."""
    before, after = layer.metadata[RESULT], keywords["metadata"][RESULT]
    if isinstance(layer, Image):
        untouched = np.allclose(
            [*layer.contrast_limits, layer.gamma], [*before.look[0], before.look[1]], 0.01, 0
        )
        changed = before.look != after.look
        if (untouched and changed) or layer.rgb or before.result.unit != after.result.unit:
            layer.contrast_limits_range = keywords["contrast_limits"]
            layer.contrast_limits, layer.gamma = after.look
    layer.metadata.update(keywords["metadata"])
    start_tone_map(layer, redraw=False)
    set_data(viewer, layer, data, keywords)
    _set_style(layer)
