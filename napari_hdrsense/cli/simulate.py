"""`hdrsense simulate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ..model.errors import HdrSenseError
from . import arguments as shared
from .console import note, progress_bar, say


@shared.sensor_flags
def command(
    source: Annotated[
        str,
        typer.Argument(
            metavar="INPUT",
            help="A description with a scene, an HDR image, or a built-in scene such as neurons.",
        ),
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="A *.hdrsense.yaml file, or a folder.")],
    *,
    exposures: shared.ExposureTexts = None,
    sensor: shared.SensorName = None,
    peak_flux: Annotated[float | None, typer.Option(help="Scale the brightest pixel to this flux.")] = None,
    seed: Annotated[int | None, typer.Option(help="The same seed gives the same frames.")] = None,
    grey: Annotated[bool | None, typer.Option("--grey", help="Use a colour scene's luminance.")] = None,
    overwrite: shared.Overwrite = False,
    sensor_fields: dict[str, Any],
) -> None:
    """Simulate a sensor's raw frames of a scene, and save them as a stack."""
    from ..formats.description import Description, Scene, is_description, read_description
    from ..formats.stacks import description_path, write_stack
    from ..pipeline.opening import simulated

    shared.check_output(description_path(output), overwrite)
    path = Path(source)
    if is_description(path) or path.suffix.lower() in (".yaml", ".yml"):
        description = read_description(path)
    else:
        description = Description(Path.cwd() / "scene", path.stem, scene=Scene(source=source))
    if description.scene is None:
        raise HdrSenseError(
            f"{source} names no scene to simulate. Add a line such as: scene: {{source: neurons}}"
        )
    chosen = shared.sensor_from(sensor, sensor_fields, description.sensor)
    listed = shared.exposures_from(exposures)
    if chosen is None or not (listed or description.exposures):
        raise HdrSenseError(
            "Say what to simulate, for example: --sensor qis -e 1ms,frames=100 -e 10us,frames=100"
        )
    given = {"peak_flux": peak_flux, "seed": seed, "grey": grey}
    scene = description.scene.replace(**{name: value for name, value in given.items() if value is not None})
    stack = simulated(description, scene, chosen, listed)
    with progress_bar() as progress:
        written = write_stack(output, stack, overwrite=overwrite, progress=progress)
    note(stack.warnings)
    say(
        f"Wrote {written}: {stack.shape[-3]} simulated frames of {stack.shape[-1]} × {stack.shape[-2]} pixels."
    )
