"""The front for a robot or a script: commands and replies over MQTT."""

import json
import logging
import math
import time
from collections import deque
from contextlib import suppress

from vlp_calibration.store import Receipt
from vlp_calibration.walk.ledger import Step
from vlp_calibration.walk.sampler import RefusedError
from vlp_daemon.logs import ChangeLog, log
from vlp_daemon.mqtt import payloads
from vlp_daemon.mqtt.link import BrokerLink, Message
from vlp_daemon.site.state import MapInUse, open_map
from vlp_daemon.terminal.glyphs import printable
from vlp_daemon.walkthrough.messages import Command, Next, Reply, id_of, parse_command
from vlp_daemon.walkthrough.session import Session
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import photodiode_place

_STATUS_EVERY_S = 2.0


def walk_remotely(session: Session) -> None:
    mqtt = session.site_file.need_mqtt()
    log.info(
        "%s. Taking commands on %s.", session.progress_in_words(), mqtt.topic("survey/command")
    )
    with BrokerLink(mqtt, payloads.OFFLINE, subscribe=["survey/command"]) as link:
        remote = _Remote(session, link)
        try:
            remote.run()
        finally:
            remote.close()


class _Remote:
    """Takes commands one at a time, in the order they came."""

    def __init__(self, session: Session, link: BrokerLink) -> None:
        self._session = session
        self._link = link
        self._under_way: Command | None = None
        self._replies: deque[Reply] = deque()
        self._log = ChangeLog()
        self._next: Next | None = None
        self._detail = ""
        self._status_s = 0.0
        self._map: MapInUse | None = None
        with suppress(InputError):  # A first calibration has none.
            self._map = open_map(session.site_file)

    def run(self) -> None:
        while not self._session.accepted:
            self._publish()
            self._session.listen()
            if self._under_way:
                self._carry_out(self._under_way)
            elif not self._link.inbox.empty():
                self._receive(self._link.inbox.get())

    def close(self) -> None:
        """Leaves no command without its reply."""
        ids: list[str | int | None] = [self._under_way.id] if self._under_way else []
        ids += [id_of(self._link.inbox.get().payload) for _ in range(self._link.inbox.qsize())]
        for command_id in ids:
            receipt = self._session.stored.receipt(json.dumps(command_id))
            stopped = _refusal(command_id, "The calibration has stopped.")
            self._reply(json.loads(receipt.reply) if receipt else stopped)
        self._link.retain("survey/next", None)
        self._send_replies()

    def _receive(self, message: Message) -> None:
        if not message.payload:  # Somebody cleared a retained command.
            return
        try:
            command = parse_command(message.payload)
            receipt = self._session.stored.receipt(json.dumps(command.id))
            if receipt and receipt.command != _text_of(command):
                raise RefusedError("That id belongs to another command. Give each its own.")
            if receipt:
                self._reply(json.loads(receipt.reply))
            elif message.retained:
                raise RefusedError("A retained command is never obeyed. Publish without retain.")
            else:
                self._under_way = command
                self._carry_out(command)
        except (RefusedError, InputError) as refusal:
            self._reply(_refusal(id_of(message.payload), str(refusal)))

    def _carry_out(self, command: Command) -> None:
        try:
            reply = self._store_effect(command)
        except InputError as error:  # Nothing was stored, so the same id may be tried again.
            reply = _refusal(command.id, str(error))
        if reply:
            self._under_way = None
            self._reply(reply)

    def _store_effect(self, command: Command) -> Reply | None:
        """None while a measurement goes on."""
        reply: Reply = {"id": command.id, "ok": True}
        try:
            if command.do == "finish":
                return self._finish(command)
            step = self._step_for(command)
            if step is None:
                return None
            steps = [step]
            # A robot has no other way to retake a point, so it is obeyed, and told.
            if contradiction := self._session.walk.contradiction(step):
                remedy = "This reading replaces that one. If the place was wrong, send undo."
                reply["findings"] = [f"{contradiction} {remedy}"]
        except RefusedError as refusal:
            # Kept too: a late copy of a refused `record` would find the robot somewhere else.
            steps, reply = [], _refusal(command.id, str(refusal))
        self._session.commit(steps, _receipt(command, reply))
        return reply

    def _step_for(self, command: Command) -> Step | None:
        walk = self._session.walk
        if command.do == "skip":
            return walk.skip()
        if command.do == "undo":
            return walk.undo()
        if not walk.measuring:
            assert command.x is not None and command.y is not None
            place_m = command.x, command.y
            if command.heading is not None:
                offset_m = self._session.board.config.offset_m
                place_m = photodiode_place(place_m, command.heading, offset_m)
            self._session.record(place_m)
        return self._session.measured()

    def _finish(self, command: Command) -> Reply:
        outcome = self._session.review()
        if outcome.objection and not command.force:
            remedy = 'Retake or add points, or send "force": true with a new id.'
            raise RefusedError(" ".join([*outcome.findings(), remedy]))
        reply: Reply = {
            "id": command.id,
            "ok": True,
            "median_m": outcome.median_m if math.isfinite(outcome.median_m) else None,
            "verdict": outcome.review.verdict,
            "findings": outcome.findings(),
        }
        self._session.accept(outcome, _receipt(command, reply))
        return reply

    def _reply(self, reply: Reply) -> None:
        done = [f"{self._session.progress_in_words()}.", *reply.get("findings", [])]
        said = reply.get("reason") or " ".join(done)
        log.info("Command %s: %s", json.dumps(reply["id"]), printable(said))
        self._replies.append(reply)

    def _publish(self) -> None:
        """`next` goes first: the status vouches for it, and a reply sends the robot on to it."""
        done, skipped, planned = self._session.counts()
        target, stops = self._session.walk.target, self._session.stored.ledger.stops
        x, y = (None, None) if target is None else stops[target].place_m
        news: Next = {"done": done, "of": planned, "x": x, "y": y, "skipped": skipped}
        if news != self._next:
            self._next = news
            self._link.retain("survey/next", news)
        self._publish_status()
        self._send_replies()

    def _send_replies(self) -> None:
        while self._replies and self._link.connected:
            self._link.send("survey/reply", self._replies.popleft())

    def _publish_status(self) -> None:
        session, now_s = self._session, time.monotonic()
        trouble = session.board_trouble()
        self._log.note("board", trouble or "The board sends, and every LED is seen.", now_s)
        self._log.note("broker", self._link.problem, now_s, logging.WARNING)
        self._log.summarise(now_s)
        detail = f"Calibrating: {session.progress_in_words()}. {trouble or ''}".strip()
        if detail == self._detail and now_s - self._status_s < _STATUS_EVERY_S:
            return
        status = payloads.status("calibrating", detail, self._map)
        status["frames"], status["errors"] = session.frames, session.board.counts
        status["frame_rate_hz"] = round(session.walk.board_check.frame_rate_hz(now_s), 1)
        self._detail, self._status_s = detail, now_s
        self._link.retain("status", status)


def _refusal(command_id: str | int | None, reason: str) -> Reply:
    return {"id": command_id, "ok": False, "reason": reason}


def _text_of(command: Command) -> str:
    return command.model_dump_json(exclude={"id"}, exclude_defaults=True)


def _receipt(command: Command, reply: Reply) -> Receipt:
    return Receipt(json.dumps(command.id), _text_of(command), json.dumps(reply))
