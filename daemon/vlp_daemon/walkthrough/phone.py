"""The front for a phone: a page that shows the dialogue, and sends its requests.

The page keeps nothing of its own, so a reload or a second tab loses nothing. Each request names the
turn that the page was showing, and a turn takes one request, so none is carried out twice.
"""

import asyncio
import queue
import secrets
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, ValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.requests import Request as HttpRequest
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from vlp_daemon.logs import log
from vlp_daemon.walkthrough.dialogue import Dialogue
from vlp_daemon.walkthrough.requests import Answer, Do, Request
from vlp_daemon.walkthrough.states import OVER, State
from vlp_daemon.walkthrough.views import view_of
from vlp_daemon.web.pages import page_routes
from vlp_daemon.web.scene import Json, Scene
from vlp_positioning.geometry import Pair

#: A tap that Wi-Fi has held up for longer is not obeyed: the robot may have been moved since.
OLDEST_TAP_S = 5.0
_SHOW_EVERY_S = 0.1
_FAREWELL_S = 1.0  # for every open page to learn of the end
_MOST_WAITING_TAPS = 8


class Tap(BaseModel):
    """A request, with the `turn` and the `clock_s` of the view that it was made on."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False, extra="forbid")

    do: Do
    turn: str
    clock_s: float
    stops: Annotated[tuple[int, ...], Field(max_length=1)] = ()
    place_m: Pair | None = None


class PhoneFront:
    """The server's thread calls the `routes`. Only the thread in `run` touches the dialogue."""

    def __init__(self, dialogue: Dialogue) -> None:
        self._dialogue = dialogue
        self._taps: queue.Queue[tuple[Tap, Future[bool]]] = queue.Queue(_MOST_WAITING_TAPS)
        self._scene = Scene(dialogue.site_file)
        self._turn = secrets.token_hex(8)
        self._show()
        self.routes = [
            *page_routes("calibrate.html", lambda: self._scene),
            Route("/api/view", self._get_view),
            Route("/api/tap", self._post_tap, methods=["POST"]),
        ]

    def run(self, meanwhile: Callable[[], None] = lambda: None) -> None:
        """Until the calibration is over. `meanwhile` is called many times a second."""
        dialogue = self._dialogue
        try:
            while dialogue.state not in OVER:
                meanwhile()
                if dialogue.state is State.FITTING:
                    self._show(0.0)
                if answer := dialogue.advance(self._show_if_due):
                    self._end_turn(answer)
                self._show_if_due()
                while not self._taps.empty():
                    tap, obeyed = self._taps.get()
                    obeyed.set_result(self._obey(tap))
        finally:
            if dialogue.state not in OVER:  # Ctrl-C
                self._end_turn(dialogue.ask(Request("quit")))
            time.sleep(_FAREWELL_S)

    def _obey(self, tap: Tap) -> bool:
        if tap.turn != self._turn or time.monotonic() - tap.clock_s > OLDEST_TAP_S:
            return False
        self._end_turn(self._dialogue.ask(Request(tap.do, tap.stops, tap.place_m)))
        return True

    def _end_turn(self, answer: Answer | None) -> None:
        if answer and answer.message:
            log.info("%s", answer.message if answer.ok else f"Refused: {answer.message}")
        self._turn = secrets.token_hex(8)
        self._show()

    def _show_if_due(self, fitted: float = 0.0) -> None:
        if time.monotonic() - self._shown_s >= _SHOW_EVERY_S:
            self._show(fitted)

    def _show(self, fitted: float = 0.0) -> None:
        dialogue, self._shown_s = self._dialogue, time.monotonic()
        light_map = dialogue.outcome.light_map if dialogue.outcome else None
        if light_map is not self._scene.light_map:
            self._scene = Scene(dialogue.site_file, light_map)
        ours = {"turn": self._turn, "scene": self._scene.id, "fitted": fitted}
        self._view = view_of(dialogue, self._shown_s) | ours

    def _view_for(self, turn_seen: str | None) -> Json:
        view = self._view | {"clock_s": time.monotonic()}
        if view["turn"] == turn_seen:
            del view["stops"]  # They may be thousands, and change only with the turn.
        return view

    async def _get_view(self, request: HttpRequest) -> Response:
        return JSONResponse(self._view_for(request.query_params.get("turn")))

    async def _post_tap(self, request: HttpRequest) -> Response:
        # A form on another site cannot send this type, even from a browser that sends no Origin.
        if request.headers.get("content-type", "").partition(";")[0] != "application/json":
            raise HTTPException(415, "Send JSON.")
        try:
            tap = Tap.model_validate_json(await request.body())
        except (ValidationError, ClientDisconnect):
            raise HTTPException(400, "That is no request of this page.") from None
        obeyed: Future[bool] = Future()
        obeyed.set_running_or_notify_cancel()  # So that it outlives a browser that hangs up.
        with suppress(queue.Full):
            self._taps.put_nowait((tap, obeyed))
            done = await asyncio.wrap_future(obeyed)
            return JSONResponse(
                {"obeyed": done, "view": self._view_for(None)}, 200 if done else 409
            )
        raise HTTPException(429, "Too many requests are waiting.")
