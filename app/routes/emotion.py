"""Emotion in speech: a clip, a long recording, or a live stream."""

from contextlib import suppress
from typing import Annotated

from fastapi import APIRouter, Query, Response, WebSocket, WebSocketDisconnect
from fastapi.concurrency import run_in_threadpool

from trellis_hmm.app.http.openapi import also_answers
from trellis_hmm.app.routes.asking import INPUT, Answer, Input, answer_classification, emotion_model
from trellis_hmm.app.routes.parameters import MetricChoice, PerSpeaker, TableFormat
from trellis_hmm.app.service import RegistryDep
from trellis_hmm.core.answers.live import Estimate, Listener, LiveOptions
from trellis_hmm.core.answers.results import Classification
from trellis_hmm.core.errors import InvalidInput, TrellisError, Unavailable
from trellis_hmm.core.registry.registry import Registry

router = APIRouter(prefix="/v1", tags=["Emotion"])

ModelChoice = Annotated[str | None, Query(description="A ref, in place of the default.")]

_REFUSED, _TRY_AGAIN_LATER = 1008, 1013  # WebSocket close codes


@router.post(
    "/emotion",
    response_model=Answer[Classification],
    responses=also_answers("text/csv"),
    openapi_extra=INPUT.openapi,
)
def emotion(
    body: Input,
    registry: RegistryDep,
    model: ModelChoice = None,
    per_speaker: PerSpeaker = False,
    metric: MetricChoice = "likelihood",
    format: TableFormat = "json",
) -> Response:
    """Classify speech with the default emotion model: the starter, until you name your own."""
    return answer_classification(
        emotion_model(registry, model), body, registry, per_speaker, format, metric
    )


class _LiveQuery(LiveOptions):
    model: str | None = None


@router.websocket("/emotion/live")
async def listen_live(
    socket: WebSocket, registry: RegistryDep, query: Annotated[_LiveQuery, Query()]
) -> None:
    """Takes binary messages of samples, then the text `end`. Answers with estimates, as JSON."""
    await socket.accept()
    with suppress(WebSocketDisconnect):
        try:
            await _converse(socket, registry, query)
            await socket.close()
        except TrellisError as error:
            await socket.send_json({"error": str(error)})
            await socket.close(_TRY_AGAIN_LATER if isinstance(error, Unavailable) else _REFUSED)


async def _converse(socket: WebSocket, registry: Registry, query: _LiveQuery) -> None:
    ref, model = await run_in_threadpool(emotion_model, registry, query.model)
    listener = Listener(model, query)

    async def send(estimate: Estimate) -> None:
        await socket.send_json({"model": ref} | estimate.model_dump())

    while (message := await socket.receive())["type"] == "websocket.receive":
        if (chunk := message.get("bytes")) is not None:
            if estimate := await run_in_threadpool(listener.add, chunk):
                await send(estimate)
        elif message["text"].strip() == "end":
            return await send(await run_in_threadpool(listener.finish))
        else:
            raise InvalidInput("send samples as binary messages, and then the text 'end'")
    raise WebSocketDisconnect
