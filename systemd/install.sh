#!/bin/bash
# Installs, upgrades or removes the vlpd service. See docs/deployment.md.
set -euo pipefail
umask 022

usage() {
    cat <<'END'
Usage: sudo systemd/install.sh [--leds N] [OPTION...]

Installs vlpd from this clone as a service, or upgrades it. Neither an upgrade nor
an uninstall touches the site file, the surveys or the maps.

  --uninstall  remove the program, the service and the udev rule
  --root DIR   act on the files under DIR, and start or stop nothing

The first install writes /etc/vlpd/site.toml. These options of `vlpd init` shape it:

  --leds N            how many lamps there are, from 1 to 64
  --size XxY          the room, in metres
  --port PORT         the board's serial port
  --format FORMAT     what the board sends: binary, text or samples
  --sample-rate HZ    with --window S: what to plan the lamps' frequencies for
  --no-undersampling  for an ADC that averages or filters its input
  --robot NAME        the robot's name in MQTT topics. Default: the host name
END
}

say() { printf '%s\n' "$*" >&2; }
fail() { say "install.sh: $*"; exit 1; }

root=
action=install_or_upgrade
init_options=()
while (($#)); do
    case $1 in
        --uninstall) action=uninstall ;;
        --root)
            [[ -d ${2-} ]] || fail "--root needs a folder that exists."
            root=$(realpath -- "$2")
            shift
            ;;
        --leds | --size | --port | --format | --sample-rate | --window | --robot)
            (($# > 1)) || fail "$1 needs a value."
            init_options+=("$1" "$2")
            shift
            ;;
        --no-undersampling) init_options+=("$1") ;;
        -h | --help) usage; exit ;;
        *) usage >&2; fail "unknown argument $1." ;;
    esac
    shift
done
root=${root%/}
[[ $root ]] || ((EUID == 0)) || fail "this needs root. Run it with sudo."

clone=$(dirname -- "$(dirname -- "$(realpath -- "$0")")")
home=$root/opt/vlpd
site_file=$root/etc/vlpd/site.toml
state=$root/var/lib/vlpd
command_link=$root/usr/local/bin/vlpd
unit=$root/etc/systemd/system/vlpd.service
web_unit=$root/etc/systemd/system/vlpd-web.service
rule=$root/etc/udev/rules.d/70-vlpd.rules

live() { [[ -z $root && -d /run/systemd/system ]]; }
release_in_use() { readlink -e -- "$home/current" || true; }

check_machine() {
    python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        fail "vlpd needs Python 3.11 or later, as in Raspberry Pi OS 12."
    python3 -c 'import sys; sys.exit(sys.maxsize < 2**32)' ||
        fail "this system is 32-bit. Install the 64-bit Raspberry Pi OS."
    python3 -c 'import ensurepip' 2>/dev/null ||
        fail "Python cannot make a venv. Run: sudo apt install python3-venv"
    command -v systemd-sysusers >/dev/null || fail "this system has no systemd."
}

# A release is a venv with its own unit and rule, built beside the one in use.
build() {
    local release=$1
    say "Installing vlpd and its libraries in $release."
    chmod 755 "$release"
    python3 -m venv "$release"
    "$release/bin/pip" install --quiet --disable-pip-version-check --no-cache-dir \
        --only-binary :all: "${clone}[report,web]"
    cp "$clone"/systemd/*.service "$clone/systemd/70-vlpd.rules" "$release"
    version=$("$release/bin/vlpd" --version)
}

reads_site_file() {
    "$1/bin/python" -P -c '
import sys, vlp_daemon
try:
    vlp_daemon.load_site(sys.argv[1])
except Exception as error:
    sys.exit(str(error))' "$site_file"
}

make_user_and_state() {
    mkdir -p "$root/etc" "$state"
    systemd-sysusers --root="$root/" --inline \
        'g dialout 20' 'u vlpd - "Visible-light positioning" /var/lib/vlpd'
    # Commands run with sudo leave their files to this folder's owner. By number, since this
    # machine does not know the users of a --root.
    if ((EUID == 0)); then
        chown -R -- "$(awk -F: '$1 == "vlpd" { print $3 ":" $4 }' "$root/etc/passwd")" "$state"
    fi
}

make_site_file() {
    local name
    name=$(uname -n)
    "$1/bin/vlpd" init -c "$site_file" --state-dir /var/lib/vlpd --robot "${name%%.*}" \
        "${init_options[@]}" >/dev/null || fail "no site file was written. Correct the options."
}

# A rename, so that a power cut leaves the old file or the new.
put() {
    install -D -m 644 -- "$1" "$2.new"
    sync -- "$2.new"
    mv -T -- "$2.new" "$2"
}

switch_to() {
    local release=$1
    sync --file-system -- "$release"
    put "$release/vlpd.service" "$unit"
    # An older release, to which a failed upgrade goes back, may have no live page.
    [[ ! -e $release/vlpd-web.service ]] || put "$release/vlpd-web.service" "$web_unit"
    put "$release/70-vlpd.rules" "$rule"
    mkdir -p "$(dirname -- "$command_link")"
    ln -sfT ../../../opt/vlpd/current/bin/vlpd "$command_link"
    ln -sfT -- "$(basename -- "$release")" "$home/current.new"
    mv -T -- "$home/current.new" "$home/current"
    if live; then
        systemctl daemon-reload
        # Where udev does not run, as in a container, there is nothing to tell.
        { udevadm control --reload && udevadm trigger --subsystem-match=tty; } || true
    fi
}

remove_unused_releases() {
    local release
    for release in "$home"/release-*; do
        [[ $release -ef $home/current ]] || rm -rf -- "$release"
    done
}

finish() {
    local status=$?
    remove_unused_releases
    if ((status != 0)) && [[ $old && $old == "$(release_in_use)" ]]; then
        say "install.sh: the upgrade failed. The version from before is still installed."
    fi
}

# Not started yet: the port in a new site file is a guess, and may be the robot's motor controller.
first_install() {
    switch_to "$1"
    systemctl --quiet --root="$root/" enable vlpd.service
    cat <<END
Installed $version. Next:
  sudoedit /etc/vlpd/site.toml    describe the room, the board and the broker
  vlpd firmware                   print the commands that flash the boards
  sudo vlpd doctor                check the board, the lamps and the broker
  sudo vlpd calibrate             survey the room
  sudo systemctl start vlpd       publish poses, now and after each boot
END
}

upgrade() {
    local release=$1 running=false
    if reads_site_file "$old" 2>/dev/null && ! reads_site_file "$release"; then
        fail "the new version cannot read $site_file."
    fi
    # A service that was stopped, as for a calibration, stays stopped.
    if live && systemctl is-active --quiet vlpd.service; then
        reads_site_file "$release" || fail "correct the site file, then upgrade again."
        running=true
    fi
    switch_to "$release"
    if $running && ! systemctl restart vlpd.service; then
        switch_to "$old"
        systemctl restart vlpd.service
        fail "the new version did not start. For the cause, run: journalctl -u vlpd"
    fi
    if live; then systemctl try-restart vlpd-web.service; fi
    echo "Upgraded to $version. The site file, surveys and maps are kept."
}

one_at_a_time() {
    mkdir -p "$home"
    exec 9<"$home"
    flock --nonblock 9 || fail "another install.sh is running. Wait for it to end."
}

install_or_upgrade() {
    local release
    if [[ -e $site_file ]] && ((${#init_options[@]})); then
        fail "${init_options[0]} is for a new site file, but $site_file exists. Edit it, or move it away."
    fi
    check_machine
    one_at_a_time
    old=$(release_in_use)
    trap finish EXIT
    release=$(mktemp -d "$home/release-XXXXXX")
    build "$release"
    make_user_and_state
    [[ -e $site_file ]] || make_site_file "$release"
    if [[ $old ]]; then upgrade "$release"; else first_install "$release"; fi
}

uninstall() {
    one_at_a_time
    local each
    for each in "$unit" "$web_unit"; do
        [[ -e $each ]] || continue
        if live; then systemctl stop "${each##*/}"; fi
        systemctl --quiet --root="$root/" disable "${each##*/}"
    done
    rm -rf -- "$unit" "$web_unit" "$rule" "$command_link" "$home" "$root/var/lib/vlpd-web"
    if live; then systemctl daemon-reload; fi
    echo "Removed vlpd. Kept $root/etc/vlpd, $state, and the user vlpd who owns that."
}

"$action"
