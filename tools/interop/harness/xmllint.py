"""xmllint as the judge of XML, against the standards bodies' own schemas."""

import os
import subprocess
from pathlib import Path

from .process import PATIENCE, ROOT

DATA = Path(os.environ.get("ESGW_DATA", ROOT.parent / "shared/data"))
MLP = "mlp-3.4/MLP_v3_4_1.dtd"


def faults(document: bytes, schema: str) -> str:
    """What xmllint holds against the document; nothing if it is valid."""
    path = DATA / "schemas" / schema
    assert path.is_file(), f"{path} is missing; set ESGW_DATA to the folder that holds schemas/"
    option = {".dtd": "--dtdvalid", ".xsd": "--schema", ".rng": "--relaxng"}[path.suffix.lower()]
    result = subprocess.run(
        ["xmllint", "--nonet", "--noout", option, path, "-"],
        input=document,
        capture_output=True,
        env=os.environ | {"XML_CATALOG_FILES": str(DATA / "schemas/catalog.xml")},
        timeout=PATIENCE,
    )
    # It warns about the schemas themselves even when the document is valid.
    return f"status {result.returncode}: {result.stderr.decode()}" if result.returncode else ""
