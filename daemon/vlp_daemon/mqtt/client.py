"""Makes a paho client from `[mqtt]`, with its login and TLS, and words for what can go wrong."""

import os
import socket
import ssl
from pathlib import Path

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from vlp_calibration.text_files import read_text
from vlp_daemon.mqtt.terms import ENOUGH_PACKET_BYTES
from vlp_daemon.site.file import MqttConfig
from vlp_positioning.errors import InputError

KEEPALIVE_S = 10
CONNECT_TIMEOUT_S = 2.0
_LARGEST_PASSWORD_BYTES = 65535


def make_client(config: MqttConfig, client_id: str, mqtt5: bool) -> paho.Client:
    """Reads the password and certificates anew, so that renewed ones need no restart."""
    protocol = paho.MQTTv5 if mqtt5 else paho.MQTTv311
    client = paho.Client(
        CallbackAPIVersion.VERSION2, client_id, protocol=protocol, reconnect_on_failure=False
    )
    client.connect_timeout = CONNECT_TIMEOUT_S
    if config.username:
        client.username_pw_set(config.username, _password(config))
    if config.tls:
        client.tls_set_context(_tls_context(config))
    return client


def connect(client: paho.Client, config: MqttConfig) -> None:
    """Open the connection and ask to log in. Raises `InputError` with the cause and remedy."""
    broker = broker_name(config)
    try:
        client.connect(config.host, config.port, KEEPALIVE_S)
        link = client.socket()
        if isinstance(link, socket.socket):
            # Otherwise a pose can wait 40 ms for the one before it to be acknowledged.
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    except ssl.SSLCertVerificationError as error:
        raise InputError(
            f"The TLS certificate of {broker} is not trusted: {error.verify_message.rstrip('.')}. "
            "Check ca_file, that host is the name in the certificate, and the date."
        ) from None
    except (ssl.SSLError, ConnectionResetError):
        raise InputError(login_failure(config)) from None
    except (socket.gaierror, UnicodeError):
        raise InputError(f"Cannot find {broker} by name. Check host, and the network.") from None
    except OSError as error:
        raise InputError(
            f"Cannot reach {broker}: {error.strerror or 'no answer'}. "
            "Start it, or check host and port."
        ) from None


def broker_name(config: MqttConfig) -> str:
    return f"the broker at {config.host}:{config.port}"


def login_failure(config: MqttConfig, reason: ReasonCode | None = None) -> str:
    """Without a reason, the connection ended before the login was answered."""
    if reason is not None:
        remedy = "Check username and password_file."
        if reason == "Packet too large":
            remedy = f"Let it take messages of {ENOUGH_PACKET_BYTES} bytes (message_size_limit)."
        return f"The login was refused by {broker_name(config)}: {reason}. {remedy}"
    if config.tls:
        return (
            f"TLS with {broker_name(config)} failed. Check that this port speaks TLS, and whether "
            "it needs a client certificate (cert_file, key_file) from its own authority."
        )
    return (
        f"No answer to the login from {broker_name(config)}. "
        "Check that this port speaks MQTT, whether it needs tls = true, and that the broker's "
        f"max_packet_size is at least {ENOUGH_PACKET_BYTES}."
    )


def _secret_file(credential: str, configured: Path | None) -> Path | None:
    """A systemd credential comes first: the service may not read the file that it was made from."""
    folder = os.environ.get("CREDENTIALS_DIRECTORY")
    handed = Path(folder, credential) if folder else None
    # The unit hands over a blank credential where none was set up.
    return handed if handed and handed.is_file() and handed.read_bytes().strip() else configured


def _password(config: MqttConfig) -> str | None:
    path = _secret_file("mqtt-password", config.password_file)
    if path is None:
        return None
    try:
        return read_text(path, _LARGEST_PASSWORD_BYTES).rstrip("\r\n")
    except InputError:
        # The reader's own message could quote the contents, or a password typed as the path.
        raise InputError(
            "Cannot read the broker's password. Check that password_file names a text file "
            "which this user may read."
        ) from None


def _tls_context(config: MqttConfig) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=config.ca_file)
    except OSError as error:
        raise InputError(
            f"Cannot use ca_file {config.ca_file}: {_why(error)}. Give a PEM certificate."
        ) from None
    if config.cert_file:
        key_file = _secret_file("mqtt-key", config.key_file)
        try:
            # An empty password keeps OpenSSL from asking for one at the terminal.
            context.load_cert_chain(config.cert_file, key_file, password="")
        except OSError as error:
            raise InputError(
                f"Cannot use cert_file {config.cert_file} with its key_file: {_why(error)}. "
                "Give a PEM certificate and its own unencrypted key."
            ) from None
    return context


def _why(error: OSError) -> str:
    return "the contents are not usable" if isinstance(error, ssl.SSLError) else str(error.strerror)
