"""Export an untrained YOLO26n to ONNX, for `peer_speed`. Run it in an environment of its own.

PEER_PYTHON benchmarks/yolo_peer.py OUT.onnx HEIGHT WIDTH
"""

import os
import shutil
import sys
import tempfile
from pathlib import Path


def main(out: Path, height: int, width: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        # Ultralytics reads these as it is imported. They keep it off the network.
        os.environ.update(YOLO_CONFIG_DIR=folder, YOLO_OFFLINE="true", YOLO_AUTOINSTALL="false")
        os.chdir(folder)
        from ultralytics import YOLO, settings

        settings.update(sync=False)
        exported = YOLO("yolo26n.yaml").export(format="onnx", imgsz=[height, width], simplify=False)
        shutil.move(exported, out)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve(), int(sys.argv[2]), int(sys.argv[3]))
