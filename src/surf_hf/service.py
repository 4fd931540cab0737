"""`surf serve`: a saved forecaster's questions as JSON over HTTP, and a route that adds events to its folder."""

import hmac
import ipaddress
import logging
import signal
import socket
import threading
import time
import warnings
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import anyio
import pandas as pd
import uvicorn
from fastapi import Depends, FastAPI, HTTPException, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.security import HTTPBearer
from pydantic import BaseModel, ConfigDict, Field
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from surf_hf.errors import InputError, RepeatedBatchError, SurFError
from surf_hf.forecasting.anomalies import find_anomalies
from surf_hf.forecasting.count.periods import Period
from surf_hf.forecasting.forecaster import Forecaster
from surf_hf.forecasting.saving import saved_version
from surf_hf.formatting import plain
from surf_hf.version import __version__

MAX_BODY_BYTES = 10_000_000
BODY_SECONDS = 30
MAX_PERIODS = 1_000
MAX_HORIZON_DAYS = 3_660
MAX_SAMPLES = 1_000
MAX_IDS = 10_000
MAX_ANSWER_ROWS = 200_000
MAX_REQUESTS = 32  # being received, waiting or running
THREADS = 8  # that answer questions
BATCHED_IDS = 16  # a forecast of no more ids may share a batch
BATCH_SECONDS = 0.004  # that a batch waits for more requests, while there are several clients
MIN_TOKEN_LENGTH = 16
OPEN_PATHS = ("/health", "/docs", "/openapi.json")  # they hold no data, and a browser cannot send a token for them
TOO_LARGE = f"The body is larger than {MAX_BODY_BYTES:,} bytes. Send the rows in several requests."

logger = logging.getLogger(__name__)
_warnings: ContextVar[list[str]] = ContextVar("warnings")  # of the request that is being answered

Text = Annotated[str, Field(max_length=1_000)]
Duration = Text | int | float
Names = Annotated[list[Text], Field(max_length=20)]
# Tables come only as rows, never as text that could name a file or a URL.
Rows = list[dict[Text, str | int | float | bool | None]]
Types = Annotated[list[Text] | None, Field(max_length=100)]
WhatIf = Annotated[Rows | None, Field(description="Other coming rows of the drivers, for a what-if.")]
Quantiles = Annotated[list[float] | None, Field(max_length=99)]
Samples = Annotated[int, Field(ge=1, le=MAX_SAMPLES)]


class Body(BaseModel):
    """Each field means what the Python keyword of its name does."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    def keywords(self) -> dict[str, Any]:
        given = self.model_dump(exclude_none=True)
        return given | {name: pd.DataFrame(given[name]) for name in ("events", "drivers") if name in given}


class Explain(Body):
    by: Text | Names | None = None


class Periods(Body):
    freq: Duration | None = Field(None, examples=["1d"])
    horizon: Duration | None = Field(None, examples=["14d"])
    seed: int | None = None


class Series(Periods, Explain):
    drivers: WhatIf = None
    totals: bool | Annotated[list[Names], Field(max_length=20)] | None = None
    include_current: bool | None = None


class Counts(Series):
    quantiles: Quantiles = None


class CountSamples(Series):
    num_samples: Samples = 200


class Backlog(Periods):
    quantiles: Quantiles = None


class OfIds(Body):
    ids: Annotated[list[Text | int] | None, Field(max_length=MAX_IDS)] = None


class IdQuestion(OfIds):
    horizon: Duration | None = Field(None, examples=["30d"])
    drivers: WhatIf = None
    seed: int | None = None


class Forecast(IdQuestion):
    events: Rows | None = Field(None, description="Whole histories to forecast, in place of the stored ones.")
    quantiles: Quantiles = None
    types: Types = None
    attrition: bool = True
    remaining: bool = False
    next_event: bool = Field(True, description="False leaves out the slowest columns.")


class IdSamples(IdQuestion):
    horizon: Duration = Field(examples=["30d"])
    num_samples: Samples = 200


class Anomalies(OfIds):
    threshold: float | None = None


class Embed(OfIds):
    pooling: Text | None = None


class Influence(Body):
    within: Duration | None = None
    types: Types = None
    num_samples: Samples = 200
    seed: int | None = None


class NewEvents(Body):
    events: Rows = Field(description="With the columns of the log.")
    now: Duration | None = None
    drivers: Rows | None = None
    refit: bool = False


class Answer(BaseModel):
    now: str | float = Field(description="The time that the forecaster has read up to.")
    rows: list[dict[str, Any]] = Field(description="The Python call's table. Durations are in seconds.")
    warnings: list[str]


class Folder:
    """Holds the forecaster of a folder. A question takes the current one, which never changes under it."""

    def __init__(self, path: Path, load: Callable[[], Forecaster]) -> None:
        self.path, self._load, self._forecaster = path, load, load()
        self._changing = threading.Lock()

    def current(self) -> Forecaster:
        """Returns the forecaster, after loading it again if `surf update` has changed the folder."""
        if self._changing.acquire(blocking=False):
            try:
                if saved_version(self.path) != self._forecaster.version:
                    self._forecaster = self._load()
            except (SurFError, OSError) as error:
                logger.warning("Answering from the forecaster in memory, as the folder cannot be read: %s", error)
            finally:
                self._changing.release()
        return self._forecaster

    def update(self, events: pd.DataFrame, **options: Any) -> Forecaster:
        """Returns the updated forecaster, once it is safely on the disk."""
        with self._changing:
            updated = Forecaster.update_saved(self.path, events, current=self._forecaster, **options)
            updated.model.to(self._forecaster.model.device)
            self._forecaster = updated
            return updated


@dataclass
class _Batch:
    ids: list[Any] = field(default_factory=list)
    rows: dict[Any, dict[str, Any]] = field(default_factory=dict)  # by id, once it has been answered
    warnings: list[str] = field(default_factory=list)


class Batches:
    """Answers together the waiting forecasts that differ only in their ids, since a few ids cost as much as one."""

    def __init__(self) -> None:
        self._open: dict[tuple[Forecaster, str], _Batch] = {}
        self._joining, self._turn, self._is_busy = threading.Lock(), threading.Lock(), False

    def predict_df(self, forecaster: Forecaster, ids: list[Any] | None = None, **question: Any) -> Any:
        """Returns the table of `forecaster.predict_df`, or its rows."""
        is_alone = question.keys() & {"events", "drivers"} or question.get("horizon") == "auto"
        if ids is None or len(ids) > BATCHED_IDS or is_alone or forecaster.snapshot.population is None:
            return forecaster.predict_df(ids=ids, **question)
        own, key = list(forecaster.histories(ids).ids), (forecaster, repr(question))  # an unknown id fails here, alone
        with self._joining:
            batch = self._open.setdefault(key, _Batch())
            batch.ids += own
        with self._turn:
            if not batch.rows:
                time.sleep(BATCH_SECONDS * self._is_busy)
                with self._joining:
                    if self._open.get(key) is batch:
                        del self._open[key]
                table = forecaster.predict_df(ids=batch.ids, **question)
                batch.rows, batch.warnings = dict(zip(table["id"], plain(table), strict=True)), _warnings.get().copy()
                self._is_busy = len(batch.ids) > len(own) or bool(self._open)
        _warnings.get().extend(batch.warnings)
        return [batch.rows[each] for each in own]


def create_app(folder: Folder, token: str | None = None) -> FastAPI:
    """Returns the ASGI application. Without a token it answers only requests that are addressed to loopback."""
    app = FastAPI(
        title="SurF",
        version=__version__,
        summary="Forecasts of one log of events.",
        redoc_url=None,
        dependencies=[Depends(HTTPBearer(auto_error=False))] if token else [],  # only tells the docs; Guard checks it
    )
    app.add_middleware(Guard, token=token)
    app.add_exception_handler(RequestValidationError, _invalid_body)
    readers, writer = anyio.CapacityLimiter(THREADS), anyio.CapacityLimiter(1)

    async def respond(work: Callable[[], dict[str, Any]], limiter: anyio.CapacityLimiter = readers) -> JSONResponse:
        def in_thread() -> JSONResponse:
            _warnings.set([])
            with _as_http_errors():
                return JSONResponse(plain(work()) | {"warnings": list(dict.fromkeys(_warnings.get()))})

        return await anyio.to_thread.run_sync(in_thread, limiter=limiter)

    def add_question(path: str, kind: type[Body], summary: str, ask: Callable[..., Any]) -> None:
        async def route(body: kind) -> JSONResponse:  # type: ignore[valid-type]
            def answer() -> dict[str, Any]:
                forecaster = folder.current()
                _check_size(forecaster, body)
                return {"now": forecaster.now, "rows": ask(forecaster, **body.keywords())}  # type: ignore[attr-defined]

            return await respond(answer)

        app.post(path, name=path[1:], summary=summary, response_model=Answer)(route)

    add_question("/counts", Counts, "How many events each coming period will hold", Forecaster.predict_counts)
    add_question("/forecast", Forecast, "Each id's next event, and its count and value", Batches().predict_df)
    add_question("/backlog", Backlog, "The open cases at the end of each period", Forecaster.predict_backlog)
    add_question("/explain", Explain, "The effects of the calendar and the drivers", Forecaster.explain)
    add_question("/samples/counts", CountSamples, "Whole futures by period", Forecaster.sample_counts)
    add_question("/samples/ids", IdSamples, "Whole futures by id", Forecaster.sample_df)
    add_question("/anomalies", Anomalies, "Outages, surges and unusual ids", find_anomalies)
    add_question("/embed", Embed, "A vector for each id", Forecaster.embed)
    add_question("/influence", Influence, "Which types of event set off which", Forecaster.influence)

    @app.post("/events", summary="Add events. They are on the disk before the answer comes")
    async def events(body: NewEvents) -> JSONResponse:
        return await respond(lambda: _facts(folder.update(**body.keywords())), writer)

    @app.get("/log", summary="What the forecaster holds")
    async def log() -> JSONResponse:
        return await respond(lambda: _facts(folder.current()))

    @app.get("/health", summary="Whether the service is up")
    async def health() -> dict[str, str]:
        return {"status": "ok"}

    return app


def _facts(forecaster: Forecaster) -> dict[str, Any]:
    log = forecaster.log
    return {"now": forecaster.now, "events": log.event_count, "ids": len(log), "columns": log.reading.columns}


def _check_size(forecaster: Forecaster, body: Any) -> None:
    """Refuses, before any work, a question whose horizon or answer would be past the limits."""
    axis, log, horizon, rows = forecaster.axis, forecaster.log, getattr(body, "horizon", None), 1.0
    if isinstance(body, Periods):
        span = forecaster.snapshot.latest - float(log.times.min())
        if body.freq is None:
            period = Period.suiting(span, log.event_count, 0.0, axis)
        else:
            period = Period.parse(body.freq, axis, "freq")
        rows = period.number_within(horizon, span, axis)
        _refuse_above(rows, MAX_PERIODS, "periods", "Shorten `horizon`, or lengthen `freq`.")
        length = rows * period.length
    else:
        length = 0.0 if horizon in (None, "auto") else axis.parse_duration(horizon)
    if axis.unit == "s":
        _refuse_above(length / 86_400, MAX_HORIZON_DAYS, "days ahead", "Shorten `horizon`.")
    if by := getattr(body, "by", None):
        rows *= len(pd.DataFrame(log.with_keys([by] if isinstance(by, str) else by).keys).drop_duplicates())
    if isinstance(body, OfIds):
        if body.ids is None and (events := getattr(body, "events", None)) is not None:
            rows = len({row.get(log.reading.id_column) for row in events})
        else:
            rows = len(log if body.ids is None else body.ids)
        _refuse_above(rows, MAX_IDS, "ids", "Name fewer in `ids`.")
    rows *= getattr(body, "num_samples", 1)
    _refuse_above(rows, MAX_ANSWER_ROWS, "rows", "Ask for fewer series, periods or samples.")


def _refuse_above(size: float, limit: int, what: str, remedy: str) -> None:
    if size > limit:
        raise InputError(f"This asks for {size:,.0f} {what}, and the service's limit is {limit:,}. {remedy}")


@contextmanager
def _as_http_errors() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise HTTPException(409 if isinstance(error, RepeatedBatchError) else 422, str(error)) from None
    except OSError as error:
        logger.error("The folder could not be read or written: %s", error)
        raise HTTPException(503, "The service could not read or write its folder. Nothing was changed.") from None
    except Exception:
        logger.exception("A request failed.")
        raise HTTPException(500, "The request failed unexpectedly. The service's log has the cause.") from None


async def _invalid_body(request: Request, error: Any) -> JSONResponse:
    """Names the faults, and unlike FastAPI's own handler does not send the body back."""
    faults = (f"{'.'.join(map(str, each['loc'][1:])) or 'The body'}: {each['msg']}" for each in error.errors()[:5])
    return JSONResponse({"detail": "; ".join(faults)[:2_000]}, 422)


class Guard:
    """Refuses a request for its token, its address, its size or a full queue, before its body is parsed."""

    def __init__(self, app: ASGIApp, token: str | None) -> None:
        self.app, self.token, self.requests = app, token, 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["path"] in OPEN_PATHS:
            return await self.app(scope, receive, send)
        if refusal := self._refusal(Request(scope)):
            return await refusal(scope, receive, send)
        self.requests += 1
        try:
            await self.app(scope, self._limited(receive), send)
        finally:
            self.requests -= 1

    def _refusal(self, request: Request) -> JSONResponse | None:
        scheme, _, given = request.headers.get("authorization", "").partition(" ")
        if self.token and not (hmac.compare_digest(given.encode(), self.token.encode()) and scheme.lower() == "bearer"):
            detail = "Send the service's token in the header 'Authorization: Bearer TOKEN'."
            return JSONResponse({"detail": detail}, 401, {"WWW-Authenticate": "Bearer"})
        # A web page can make a browser call loopback, but only under the page's own name or origin.
        url, own = request.url, f"http://{request.url.netloc}"
        if not self.token and not (is_loopback(url.hostname or "") and request.headers.get("origin", own) == own):
            return JSONResponse({"detail": "Without a token, only programs on this machine are answered."}, 403)
        if int(request.headers.get("content-length", 0)) > MAX_BODY_BYTES:
            return JSONResponse({"detail": TOO_LARGE}, 413)
        if self.requests >= MAX_REQUESTS:
            detail = f"{MAX_REQUESTS} requests are waiting. Try again soon."
            return JSONResponse({"detail": detail}, 429, {"Retry-After": "1"})
        return None

    @staticmethod
    def _limited(receive: Receive) -> Callable[[], Awaitable[Message]]:
        """Returns `receive` for a body whose length may not have been stated, or that may never finish."""
        size, deadline = 0, anyio.current_time() + BODY_SECONDS

        async def counted() -> Message:
            nonlocal size
            with anyio.CancelScope(deadline=deadline):
                message = await receive()
                if (size := size + len(message.get("body", b""))) > MAX_BODY_BYTES:
                    raise HTTPException(413, TOO_LARGE)
                return message
            raise HTTPException(408, f"The body did not arrive within {BODY_SECONDS} seconds.")

        return counted


def is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"


def run(path: Path, load: Callable[[], Forecaster], host: str, port: int, token: str | None) -> None:
    """Serves the folder until the process is stopped."""
    host = host.strip("[]")
    if not token and not is_loopback(host):
        raise InputError(f"Others can reach {host!r}, so it needs a token. Put a secret in the variable SURF_TOKEN.")
    if token and len(token) < MIN_TOKEN_LENGTH:
        raise InputError(f"SURF_TOKEN is too easy to guess. Give it at least {MIN_TOKEN_LENGTH} characters.")
    if not 0 <= port < 2**16:
        raise InputError(f"`port` must be from 0 to 65535, not {port}.")
    app = create_app(Folder(path, load), token)
    warnings.simplefilter("always", UserWarning)
    warnings.showwarning = lambda message, *_, **__: _warnings.get([]).append(str(message))
    with socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET) as listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        address = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"
        print(f"Serving {path} at {address} until you press Ctrl-C. The routes are described at /docs.", flush=True)
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # uvicorn finishes its requests, and raises it again
        with suppress(KeyboardInterrupt):
            uvicorn.Server(uvicorn.Config(app, log_level="warning", proxy_headers=False)).run([listener])
