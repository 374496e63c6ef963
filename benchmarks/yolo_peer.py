"""Export an untrained YOLO11n to ONNX: PEER_PYTHON benchmarks/yolo_peer.py OUT.onnx HEIGHT WIDTH

It runs in an environment of its own, which has `ultralytics` and `onnx`.
"""

import os
import shutil
import sys
import tempfile
from pathlib import Path

if __name__ == "__main__":
    out, size = Path(sys.argv[1]).resolve(), [int(side) for side in sys.argv[2:4]]
    with tempfile.TemporaryDirectory() as folder:
        os.environ.update(YOLO_CONFIG_DIR=folder, YOLO_OFFLINE="true", YOLO_AUTOINSTALL="false")
        os.chdir(folder)
        from ultralytics import YOLO, settings

        settings.update(sync=False)
        shutil.move(YOLO("yolo11n.yaml").export(format="onnx", imgsz=size, simplify=False), out)
