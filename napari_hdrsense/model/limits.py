"""Sizes past which input is refused before anything is allocated. All lie well above real use."""

from .errors import HdrSenseError

MAX_FRAME_PIXELS = 2**30
MAX_FRAMES = 10**10
MIN_TIME_S, MAX_TIME_S = 1e-15, 1e9
MAX_SIMULATED_SAMPLES = 10**12


def check_frame_size(height: int, width: int) -> None:
    """Refuse an empty frame, or one too large to be real."""
    if height < 1 or width < 1:
        raise HdrSenseError(f"The frames are {width} × {height} pixels, so empty. Check the size.")
    if height * width > MAX_FRAME_PIXELS:
        raise HdrSenseError(
            f"A frame of {width} × {height} pixels is past the limit of {MAX_FRAME_PIXELS:,} pixels. "
            "Check the size, or cut the image into parts."
        )
