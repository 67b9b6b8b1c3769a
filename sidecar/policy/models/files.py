"""Finds a model's files, in a folder or on the Hugging Face Hub."""

from pathlib import Path
from typing import Annotated

# A param of this type holds OWNER/NAME on the hub, or a folder's absolute path.
NAME_RULES = {"pattern": "^/|^[A-Za-z0-9_][A-Za-z0-9_.-]*/[A-Za-z0-9_.-]+$"}
ModelName = Annotated[str, NAME_RULES]


class BadModelError(ValueError):
    """The model's name, folder or files are wrong, which only the operator can mend."""


def find_file(model: str, name: str) -> Path:
    """Exporters put a file either at the top or under `onnx/`. Raises OSError if the hub gives no answer."""
    places = [f"onnx/{name}", name] if name.endswith(".onnx") else [name, f"onnx/{name}"]
    return _in_folder(Path(model), places) if model.startswith("/") else _on_hub(model, places)


def _in_folder(folder: Path, places: list[str]) -> Path:
    if not folder.is_dir():
        raise BadModelError(f"the model's folder {folder} does not exist")
    for place in places:
        if (folder / place).is_file():
            return folder / place
    raise BadModelError(f"the model's folder {folder} needs {' or '.join(places)}")


def _on_hub(model: str, places: list[str]) -> Path:
    from huggingface_hub import errors, hf_hub_download, try_to_load_from_cache

    try:
        # With a cached copy, a restart needs no network and cannot change the verdicts.
        for place in places:
            if isinstance(cached := try_to_load_from_cache(model, place), str):
                return Path(cached)
        for place in places:
            try:
                return Path(hf_hub_download(model, place))
            except errors.LocalEntryNotFoundError as error:
                if getattr(getattr(error.__cause__, "response", None), "status_code", None) == 404:
                    continue  # A mirror's 404 lacks the header by which the client knows a missing file.
                # This is an EntryNotFoundError too, but it means that the hub gave no answer.
                raise OSError(f"the hub did not give {model}: {error.__cause__ or error}") from error
            except errors.EntryNotFoundError:
                continue
    except (errors.RepositoryNotFoundError, errors.HFValidationError) as error:
        raise BadModelError(f"the hub has no model {model}, or it needs HF_TOKEN") from error
    raise BadModelError(f"the hub's model {model} has no {' or '.join(places)}")
