"""One module for each entry of the Plugins menu."""
