"""A command line in Hydra's style, split up but not yet understood."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError
from .keys import canonical


@dataclass(frozen=True)
class Arguments:
    overrides: dict[str, str]
    hydra: list[str]  # overrides of Hydra's own config, such as the launcher
    folders: tuple[Path, ...]
    show_config: bool

    @staticmethod
    def split(words: Sequence[str]) -> "Arguments":
        overrides, hydra, folders, show_config = {}, [], [], False
        rest = iter(words)
        for word in rest:
            key, equals, text = word.partition("=")
            if key in ("--config-dir", "-cd"):
                folders.append(_folder(text or next(rest, "")))
            elif key in ("--cfg", "-c"):
                show_config = bool(text or next(rest, "job"))
            elif key.lstrip("+~").startswith(("hydra/", "hydra.")):
                hydra.append(word)
            elif equals and key and key[0] not in "-~":
                overrides[canonical(key.lstrip("+"))] = text
            elif word not in ("-m", "--multirun", "--resolve"):
                raise InputError(
                    f"{word!r} is not an override. Write key=value with no spaces, as in "
                    "design.aspn=0.3, design.ate=[1.2,1.6] or design=trial.yaml."
                )
        return Arguments(overrides, hydra, tuple(folders), show_config)

    def words(self) -> list[str]:
        folders = [f"--config-dir={folder}" for folder in self.folders]
        return [*(f"{key}={text}" for key, text in self.overrides.items()), *self.hydra, *folders]


def _folder(name: str) -> Path:
    if not name or not Path(name).is_dir():
        raise InputError(f"--config-dir needs a folder, and {name!r} is not one.")
    return Path(name)
