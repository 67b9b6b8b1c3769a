"""The process's one Magika model. Importing this module loads it."""

import difflib
import os

# Unless this is set when it is imported, ONNX Runtime reports on its use to its makers.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

import onnxruntime
from magika import ContentTypeInfo, Magika


class _SingleThreadedMagika(Magika):
    """Calls already run side by side, so ONNX's own spinning threads would only take their cores."""

    def _init_onnx_session(self) -> onnxruntime.InferenceSession:
        onnxruntime.disable_telemetry_events()
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        return onnxruntime.InferenceSession(self._model_path, options, providers=["CPUExecutionProvider"])

    def file_types(self) -> list[ContentTypeInfo]:
        """Return the types that content can have, which leaves out directories, links and empty files."""
        types = map(self._get_ct_info, self.get_output_content_types())
        return [each for each in types if each.group != "inode"]


_magika = _SingleThreadedMagika()

# Params may refer to a label by the label itself, by its MIME type or by its group.
NAMES = {
    str(each.label): frozenset({str(each.label), each.mime_type.lower(), each.group})
    for each in _magika.file_types()
}
ALL_NAMES = sorted({name for names in NAMES.values() for name in names})


def labels_of(where: str, names: list[str]) -> set[str]:
    """Return the labels that the names in the param `where` cover."""
    wanted = {name.lower() for name in names}
    for name in sorted(wanted.difference(ALL_NAMES)):
        [nearest] = difflib.get_close_matches(name, ALL_NAMES, n=1, cutoff=0)
        raise ValueError(f"{where}: {name!r} is not a label, MIME type or group; the nearest is {nearest!r}")
    return {label for label, covering in NAMES.items() if covering & wanted}


def detect(content: bytes) -> str:
    """Return the label of content that is not empty."""
    return str(_magika.identify_bytes(content).output.label)
