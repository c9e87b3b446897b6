"""``python -m napari_hdrsense`` is the `hdrsense` command."""

import sys

from .cli import main

sys.exit(main())
