"""Finding the competitions' shift vectors and matrices, which skde does not ship."""

import importlib.util
import os
from pathlib import Path

FOLDER_VARIABLE = "SKDE_CEC_DATA"


def package_folder(package: str) -> Path | None:
    """Return where `package` is installed, without running any of its code."""
    spec = importlib.util.find_spec(package)
    return Path(spec.origin).parent if spec and spec.origin else None


def find_data_folder(year: int) -> Path | None:
    """Return ``data_<year>`` of the user's folder or, failing that, of the opfunu package."""
    roots = []
    if named := os.environ.get(FOLDER_VARIABLE):
        roots.append(Path(named).expanduser())
        if not roots[0].is_dir():
            raise FileNotFoundError(
                f"{FOLDER_VARIABLE} is {named!r}, which is not a folder. Correct it or unset it."
            )
    if opfunu := package_folder("opfunu"):
        roots.append(opfunu / "cec_based")
    folders = (root / f"data_{year}" for root in roots)
    return next((folder for folder in folders if folder.is_dir()), None)
