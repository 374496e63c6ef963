"""The routes of the service."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from http import HTTPStatus
from importlib.metadata import version
from typing import Annotated, Any

from fastapi import FastAPI, Query, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, RedirectResponse
from fastapi_offline import FastAPIOffline

from tsrflow.core.errors import InputError
from tsrflow.inference.recognizer import SMALLEST_SIGN, Recognizer
from tsrflow.inference.serving.lingering import LingerAfterRefusal
from tsrflow.inference.serving.models import ServedModel
from tsrflow.inference.serving.schemas import (
    IMAGE_ROUTE,
    ClassifyAnswer,
    DetectAnswer,
    DetectOptions,
    Health,
)
from tsrflow.inference.serving.uploads import Intake, Upload

Json = dict[str, Any]


def create_app(model: ServedModel, workers: int) -> FastAPI:
    """Return the service for a model. It works on `workers` images at a time."""
    app = FastAPIOffline(
        title="tsrflow",
        version=version("tsrflow"),
        description="Find and classify traffic signs. Send an image as the body or a form's file.",
        redoc_url=None,  # it fetches a logo from the web
        swagger_ui_parameters={"validatorUrl": None},  # as does Swagger's badge
        exception_handlers={InputError: _refuse_input, RequestValidationError: _refuse_options},
    )
    app.add_middleware(LingerAfterRefusal)
    intake = Intake()
    pool = ThreadPoolExecutor(workers)

    async def answer(request: Request, run: Callable[[Recognizer, Upload], Json]) -> Json:
        def work(upload: Upload) -> Json:
            current = model.current()
            result = run(current.recognizer, upload)
            return {"model": model.name, "version": current.name, "image": upload.name, **result}

        with intake.admit(request):
            upload = await intake.receive(request)
            return await asyncio.wrap_future(pool.submit(work, upload))

    @app.post("/detect", response_model=DetectAnswer, **IMAGE_ROUTE)
    async def detect(request: Request, options: Annotated[DetectOptions, Query()]) -> Json:
        """Find and classify the signs in a photo."""

        def run(recognizer: Recognizer, upload: Upload) -> Json:
            signs = recognizer.detect(
                upload.pixels(enlargement=max(SMALLEST_SIGN / options.min_size, 1)),
                min_score=options.min_score,
                min_size=options.min_size,
                classes=options.classes or None,
            )
            return {"detections": [sign.to_dict() for sign in signs]}

        return await answer(request, run)

    @app.post("/classify", response_model=ClassifyAnswer, **IMAGE_ROUTE)
    async def classify(request: Request) -> Json:
        """Classify an image that is cropped to one sign."""
        if request.query_params:
            raise InputError("/classify takes no options. Leave them out of the URL.")

        def run(recognizer: Recognizer, upload: Upload) -> Json:
            return recognizer.classify(upload.pixels()).to_dict()

        return await answer(request, run)

    # Not `async`, so FastAPI runs it in a thread of its own, and it never waits behind images.
    @app.get("/health")
    def health() -> Health:
        """Say that the server is up, and which version it serves."""
        current = model.current()
        return Health(model=model.name, version=current.name, problem=model.problem)

    @app.get("/", include_in_schema=False)
    async def front_page() -> RedirectResponse:
        return RedirectResponse("docs")

    return app


async def _refuse_input(_request: Request, error: InputError) -> JSONResponse:
    return JSONResponse({"detail": str(error)}, HTTPStatus.BAD_REQUEST)


async def _refuse_options(_request: Request, error: RequestValidationError) -> JSONResponse:
    """Give the causes as text, as every other refusal does. FastAPI would give a list."""
    causes = [f"{fault['loc'][-1]}: {fault['msg']}." for fault in error.errors()]
    advice = f"The options are {', '.join(DetectOptions.model_fields)}."
    return JSONResponse({"detail": " ".join([*causes, advice])}, HTTPStatus.BAD_REQUEST)
