"""What `--json` prints: one document that R and other programs can read."""

import json
import math
from collections.abc import Mapping
from pathlib import PurePath


def print_json(document: Mapping[str, object]) -> None:
    print(json.dumps(_plain(document), indent=1, allow_nan=False))


def _plain(value: object) -> object:
    """JSON has no NaN or infinity, so those become null. A data frame becomes a list of rows."""
    if hasattr(value, "columns") and hasattr(value, "astype") and hasattr(value, "isna"):
        value = value.astype(object).mask(value.isna(), None).to_dict("records")
    elif hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, PurePath) else value
