"""The options and the answers of the service, from which FastAPI writes its OpenAPI docs."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from tsrflow.inference.recognizer import SMALLEST_SIGN
from tsrflow.inference.results import Detection, Guess

_EXAMPLE = Detection((1112.0, 59.9, 1228.4, 179.5), 14, "stop", "other", 0.84).to_dict()


class DetectOptions(BaseModel):
    model_config = ConfigDict(extra="forbid")  # or a mistyped option would be ignored

    min_score: float | None = Field(
        None, ge=0, le=1, description="The lowest score to report. The default is the model's own."
    )
    min_size: int = Field(
        SMALLEST_SIGN,
        ge=SMALLEST_SIGN // 2,
        description="The smallest sign to look for, in pixels. A larger value is faster.",
    )
    classes: list[str] = Field(
        [], description="Report only the classes with these names, ids or codes."
    )


class Versioned(BaseModel):
    model: str = Field(description="The model that the server was started with.")
    version: str = Field(description="Such as v3 for a promoted model, or else a digest of it.")


class Health(Versioned):
    status: Literal["ok"] = "ok"
    problem: str | None = Field(description="Why a newer version could not be opened, if so.")


class ImageAnswer(Versioned):
    image: str | None = Field(description="The name of the form's file, or null for a plain body.")


class DetectAnswer(ImageAnswer):
    frame: None = None
    detections: list[Detection] = Field(description="The signs, best first.", examples=[[_EXAMPLE]])


class ClassifyAnswer(ImageAnswer):
    class_id: int
    name: str
    score: float
    code: str | None
    top: list[Guess] = Field(description="The five most likely classes, starting with this one.")


class Refusal(BaseModel):
    detail: str = Field(description="The cause, and what to do about it.")


# The routes read their bodies themselves, to limit them, so FastAPI cannot describe those.
_BINARY = {"type": "string", "format": "binary"}
_FORM = {"type": "object", "properties": {"file": _BINARY}, "required": ["file"]}
IMAGE_ROUTE: dict[str, Any] = {
    "openapi_extra": {
        "requestBody": {
            "required": True,
            "content": {
                "multipart/form-data": {"schema": _FORM},
                "application/octet-stream": {"schema": _BINARY},
            },
        }
    },
    "responses": {
        408: {"model": Refusal, "description": "The upload took too long."},
        413: {"model": Refusal, "description": "The image has too many bytes or pixels."},
        "4XX": {"model": Refusal, "description": "The image or an option cannot be used."},
        503: {"model": Refusal, "description": "Too many requests are waiting. Try again."},
    },
}
