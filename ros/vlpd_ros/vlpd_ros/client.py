"""What the node and the alignment command share: parameters, vlpd's messages, and a clean end."""

import dataclasses
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar

import rclpy
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.exceptions import InvalidHandle
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node

from vlpd_ros.link import Broker, Link
from vlpd_ros.payloads import Pose, Status, parse

Setting = TypeVar("Setting", str, int, float, bool)


def setting(node: Node, name: str, default: Setting) -> Setting:
    """A parameter, as the default's type: ROS would refuse `3` for a float, and `7` for a name."""
    descriptor = ParameterDescriptor(dynamic_typing=True, read_only=True)
    value = node.declare_parameter(name, default, descriptor).value
    kind = type(default)
    try:
        if isinstance(value, bool) != (kind is bool) or (
            kind is float and not math.isfinite(float(value))
        ):
            raise ValueError
        return kind(value)
    except (TypeError, ValueError):
        raise ValueError(f"The parameter {name} is {value!r}. Give one like {default!r}") from None


def connect(node: Node, hear: Callable[[Pose | Status], None]) -> Link:
    """Reads the broker's parameters. `hear` gets vlpd's messages, on the node's own thread."""

    def read() -> None:
        while link.unread:
            leaf, payload = link.unread.popleft()
            if message := parse(leaf, payload):
                hear(message)
            else:
                text = f"A message on the {leaf} topic is not one of vlpd's, and is ignored."
                node.get_logger().warning(text, throttle_duration_sec=60)

    def wake() -> None:
        # At shutdown, ROS may destroy the guard while paho's thread still hears messages.
        with suppress(InvalidHandle):
            guard.trigger()

    guard = node.create_guard_condition(read)
    defaults = dataclasses.asdict(Broker())
    keys = {name: setting(node, name, default) for name, default in defaults.items()}
    link = Link(Broker(**keys), wake)
    node.context.on_shutdown(link.close)
    return link


@contextmanager
def ros_session() -> Iterator[None]:
    """Ctrl-C ends the block quietly, and a wrong parameter ends the program with its message."""
    rclpy.init()
    try:
        yield
    except (KeyboardInterrupt, ExternalShutdownException):
        pass
    except (OSError, ValueError) as error:
        sys.exit(f"{str(error).rstrip('.')}.")
    except Exception:
        # A signal shuts ROS down under whichever callback is running.
        if rclpy.ok():
            raise
    finally:
        rclpy.try_shutdown()
