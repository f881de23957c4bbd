"""The front for a robot or a script: commands and replies over MQTT."""

import json
import logging
import time
from collections import deque
from contextlib import suppress

from vlp_calibration.walk.sampler import RefusedError
from vlp_daemon.logs import ChangeLog, log
from vlp_daemon.mqtt import payloads
from vlp_daemon.mqtt.link import BrokerLink, Message
from vlp_daemon.site.state import MapInUse, open_map
from vlp_daemon.terminal.glyphs import printable
from vlp_daemon.walkthrough import messages
from vlp_daemon.walkthrough.dialogue import Dialogue
from vlp_daemon.walkthrough.messages import Command, Next, Reply
from vlp_daemon.walkthrough.requests import Answer
from vlp_daemon.walkthrough.states import OVER
from vlp_positioning.errors import InputError

_STATUS_EVERY_S = 2.0


def run_remotely(dialogue: Dialogue) -> None:
    mqtt = dialogue.site_file.need_mqtt()
    log.info(
        "%s. Taking commands on %s.", dialogue.progress_in_words(), mqtt.topic("survey/command")
    )
    with BrokerLink(mqtt, payloads.OFFLINE, subscribe=["survey/command"]) as link:
        remote = _Remote(dialogue, link)
        try:
            remote.run()
        finally:
            remote.close()


class _Remote:
    """Takes commands one at a time, in the order they came."""

    def __init__(self, dialogue: Dialogue, link: BrokerLink) -> None:
        self._dialogue = dialogue
        self._link = link
        self._under_way: Command | None = None
        self._replies: deque[Reply] = deque()
        self._log = ChangeLog()
        self._next: Next | None = None
        self._detail = ""
        self._status_s = 0.0
        self._map: MapInUse | None = None
        with suppress(InputError):  # A first calibration has none.
            self._map = open_map(dialogue.site_file)

    def run(self) -> None:
        while self._dialogue.state not in OVER:
            self._publish()
            if self._under_way:
                self._pass_on(self._dialogue.advance())
                continue
            self._dialogue.listen()
            if not self._link.inbox.empty():
                self._receive(self._link.inbox.get())

    def close(self) -> None:
        """Leaves no command without its reply."""
        inbox = self._link.inbox
        ids: list[str | int | None] = [self._under_way.id] if self._under_way else []
        ids += [messages.id_of(inbox.get().payload) for _ in range(inbox.qsize())]
        for command_id in ids:
            receipt = self._dialogue.receipt(json.dumps(command_id))
            stopped = messages.reply_to(command_id, Answer(False, "The calibration has stopped."))
            self._reply(json.loads(receipt.reply) if receipt else stopped)
        self._link.retain("survey/next", None)
        self._send_replies()

    def _receive(self, message: Message) -> None:
        if not message.payload:  # Somebody cleared a retained command.
            return
        try:
            command = messages.parse_command(message.payload)
            if reply := messages.earlier_reply(self._dialogue, command):
                self._reply(reply)
            elif message.retained:
                raise RefusedError("A retained command is never obeyed. Publish without retain.")
            else:
                self._under_way = command
                offset_m = self._dialogue.watch.board.config.offset_m
                self._pass_on(self._dialogue.ask(messages.request_of(command, offset_m)))
        except (RefusedError, InputError) as refusal:
            command_id = messages.id_of(message.payload)
            self._reply(messages.reply_to(command_id, Answer(False, str(refusal))))

    def _pass_on(self, answer: Answer | None) -> None:
        if answer and self._under_way:
            self._reply(messages.reply_to(self._under_way.id, answer))
            self._under_way = None

    def _reply(self, reply: Reply) -> None:
        done = [f"{self._dialogue.progress_in_words()}.", *reply.get("findings", [])]
        said = reply.get("reason") or " ".join(done)
        log.info("Command %s: %s", json.dumps(reply["id"]), printable(said))
        self._replies.append(reply)

    def _publish(self) -> None:
        """`next` goes first: the status vouches for it, and a reply sends the robot on to it."""
        news = messages.next_of(self._dialogue)
        if news != self._next:
            self._next = news
            self._link.retain("survey/next", news)
        self._publish_status()
        self._send_replies()

    def _send_replies(self) -> None:
        while self._replies and self._link.connected:
            self._link.send("survey/reply", self._replies.popleft())

    def _publish_status(self) -> None:
        dialogue, now_s = self._dialogue, time.monotonic()
        trouble = dialogue.trouble()
        self._log.note("board", trouble or "The board sends, and every LED is seen.", now_s)
        self._log.note("broker", self._link.problem, now_s, logging.WARNING)
        self._log.summarise(now_s)
        detail = f"Calibrating: {dialogue.progress_in_words()}. {trouble or ''}".strip()
        if detail == self._detail and now_s - self._status_s < _STATUS_EVERY_S:
            return
        check = dialogue.watch.check
        status = payloads.status("calibrating", detail, self._map)
        status["frames"], status["errors"] = check.frames, dialogue.watch.board.counts
        status["frame_rate_hz"] = round(check.frame_rate_hz(now_s), 1)
        self._detail, self._status_s = detail, now_s
        self._link.retain("status", status)
