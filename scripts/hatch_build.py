"""Build hook: npe2 looks for the manifest inside the package, and ours is at the top level."""

import shutil
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class LinkManifest(BuildHookInterface):
    """Link the manifest into the package for editable installs; wheels get it by force-include."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version != "editable":
            return
        manifest = Path(self.root, "napari.yaml")
        link = Path(self.root, "src", "napari_multifocus", "napari.yaml")
        link.unlink(missing_ok=True)
        try:
            link.symlink_to(Path("..", "..", manifest.name))
        except OSError:  # Windows allows links only in developer mode
            shutil.copyfile(manifest, link)
