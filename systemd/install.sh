#!/usr/bin/env bash
# Installs pego-gateway from this checkout as a service, and says where to set it up.
# Run it again to upgrade; config and data are kept.
#   install.sh --rollback    goes back to the release before the last upgrade
#   install.sh --uninstall   removes the program, and keeps config and data
#   install.sh --purge       removes those too
#   install.sh --without-copy            upgrades although there is no room for a copy of the records
#   install.sh --watchdog --keep-log     turns on the hardware watchdog, and a log that outlasts a boot
# Where the service is installed already, those two options change nothing else.
set -euo pipefail
umask 022

NAME=pego-gateway
CHECKOUT=$(cd "$(dirname "$0")/.." && pwd)
PROGRAM=/opt/$NAME
CONFIG=/etc/$NAME
STATE=/var/lib/$NAME
UNIT=/etc/systemd/system/$NAME.service
COMMAND=/usr/local/bin/$NAME
PYTHON=/usr/bin/python3 # the system's own: the service cannot see into a home folder

WATCHDOG_SETTING=/etc/systemd/system.conf.d/90-$NAME.conf
JOURNAL_SETTING=/etc/systemd/journald.conf.d/90-$NAME.conf
WITHOUT_COPY=false
WANTS_WATCHDOG=false
WANTS_LOG=false
IS_CHANGING=false
RELEASE=""

# A terminal that has gone must not end the script.
say() { echo "$*" || true; }
fail() {
    say "$*" >&2
    exit "${STATUS:-1}"
}
has_systemd() { [ -d /run/systemd/system ]; }

# shellcheck source=systemd/releases.sh
. "$CHECKOUT/systemd/releases.sh"

# However the script ends, the service runs, and a release that was never used is deleted.
clean_up() {
    if $IS_CHANGING && has_systemd && ! systemctl start $NAME; then
        say "The service does not start, so NO ROOM IS GUARDED. See 'journalctl -u $NAME'." >&2
    fi
    if [ -n "$RELEASE" ] && [ ! $PROGRAM/current -ef "$RELEASE" ] && [ ! $PROGRAM/newer -ef "$RELEASE" ]; then
        rm -rf "$RELEASE"
    fi
}

uninstall() {
    if has_systemd && [ -e "$UNIT" ]; then systemctl stop $NAME; fi
    if command -v systemctl >/dev/null && [ -e "$UNIT" ]; then systemctl disable --quiet $NAME; fi
    rm -rf "$UNIT" "$COMMAND" "$PROGRAM" "$WATCHDOG_SETTING" "$JOURNAL_SETTING"
    if has_systemd; then systemctl daemon-reload; fi
}

purge() {
    rm -rf "$CONFIG" "$STATE"
    if id $NAME >/dev/null 2>&1; then userdel $NAME; fi
}

refuse_overlay() {
    [ "$(findmnt --noheadings --output SOURCE /)" != overlayroot ] ||
        fail "The overlay file system is on, so this would vanish at the next boot. Turn it off in raspi-config, and reboot."
}

apt_install() {
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$1" >/dev/null
}

install_python() {
    if ! $PYTHON -c 'import ensurepip' 2>/dev/null; then
        apt_install python3-venv
    fi
    $PYTHON -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        fail "$NAME needs Python 3.11 or later, as in Raspberry Pi OS Bookworm; upgrade the system."
}

# The PDF report takes the letters that its own font lacks from this one. Nothing else needs it.
install_font() {
    [ ! -e /usr/share/fonts/truetype/dejavu/DejaVuSans.ttf ] || return 0
    apt_install fonts-dejavu-core ||
        echo "fonts-dejavu-core could not be installed. PDF reports need it for Armenian and Georgian letters." >&2
}

# Into a new folder, so that the running release stays whole until the new one is known to work.
build_release() {
    say "Building the release. On a Pi that takes some minutes, and a running service goes on meanwhile."
    mkdir -p $PROGRAM
    RELEASE=$(mktemp -d $PROGRAM/release-XXXXXX)
    chmod 755 "$RELEASE"
    $PYTHON -m venv "$RELEASE"
    local pip=("$RELEASE/bin/pip" install --quiet --no-cache-dir --prefer-binary)
    if [ "$(getconf LONG_BIT)" = 32 ]; then
        # A 32-bit system on a 64-bit kernel calls itself aarch64, and would be sent to compile uvloop.
        # Bookworm's own pip finds no wheels under the name that setarch gives it.
        "${pip[@]}" --upgrade pip
        pip=(setarch linux32 "${pip[@]}")
    fi
    "${pip[@]}" --constraint "$CHECKOUT/constraints.txt" "$CHECKOUT"
    cp "$CHECKOUT/systemd/$NAME.service" "$RELEASE/unit"
}

# Installing the same release again must not push out the one that a rollback goes back to.
is_installed_already() {
    cmp -s "$RELEASE/unit" $PROGRAM/current/unit &&
        diff -rq -x __pycache__ -x RECORD -x direct_url.json "$RELEASE/lib" $PROGRAM/current/lib >/dev/null 2>&1
}

# Another program on the Pi, such as Zigbee2MQTT, may have 8080.
free_port() {
    $PYTHON - <<'END'
import socket
for port in range(8080, 8100):
    try:
        socket.create_server(("", port)).close()
        break
    except OSError:
        pass
print(port)
END
}

prepare_folders() {
    # A config from before the page could edit it becomes writable once. After that, its mode is its owner's choice.
    LETS_PAGE_EDIT=true
    [ "$(stat -c %a $CONFIG 2>/dev/null)" != 770 ] || LETS_PAGE_EDIT=false
    getent group plugdev >/dev/null || groupadd --system plugdev # the unit names it
    id $NAME >/dev/null 2>&1 ||
        useradd --system --user-group --groups dialout --home-dir $STATE --shell /usr/sbin/nologin $NAME
    # Only root and the service can look into it, whatever mode a new config gets. The page replaces the config there.
    install -d -m 770 -g $NAME $CONFIG
    install -d -m 750 -o $NAME -g $NAME $STATE
    [ -e $CONFIG/mqtt-password ] || install -m 600 /dev/null $CONFIG/mqtt-password
    # Only a new site gets a page on the network. An upgrade keeps its config, and so opens no port.
    if [ ! -e $CONFIG/config.yaml ] && [ ! -L $CONFIG/config.yaml ]; then
        sed "s/port: 8080/port: $(free_port)/" "$CHECKOUT/config/first-start.yaml" |
            install -m 660 -g $NAME /dev/stdin $CONFIG/config.yaml
    elif $LETS_PAGE_EDIT && [ ! -L $CONFIG/config.yaml ]; then
        chgrp $NAME $CONFIG/config.yaml
        chmod g+rw $CONFIG/config.yaml
    fi
}

install_release() {
    local is_upgrade=false
    if [ -e $CONFIG/config.yaml ] && [ -e $PROGRAM/current ]; then
        is_upgrade=true
        "$RELEASE/bin/$NAME" check -c $CONFIG/config.yaml >/dev/null ||
            fail "Nothing was changed. Correct the config, then run this again."
    fi
    prepare_folders
    if $is_upgrade && is_installed_already; then
        use_release "$(readlink $PROGRAM/current)"
        if [ -e $PROGRAM/current/on-trial ]; then
            finish_trial "$(readlink $PROGRAM/current)"
        elif has_systemd; then
            systemctl start $NAME
        fi
    elif $is_upgrade && ! cmp -s "$CHECKOUT/config/example.yaml" $CONFIG/config.yaml; then
        upgrade "$RELEASE"
    else
        use_release "$RELEASE"
        # An earlier release left the example config. It would hold the port, and hinder a first scan.
        if has_systemd && ! cmp -s "$CHECKOUT/config/example.yaml" $CONFIG/config.yaml; then systemctl restart $NAME; fi
    fi
}

# agrees QUESTION OPTION asks a person at a terminal. A script is only told of the option.
agrees() {
    local answer
    if [ ! -t 0 ]; then
        say "$1 If so, run this again with $2."
        return 1
    fi
    read -r -p "$1 [Y/n] " answer && [[ ${answer:-y} = [yYsS]* ]]
}

offer_watchdog() {
    local question="Turn on the hardware watchdog, which restarts this machine if it hangs?"
    [ -e /dev/watchdog ] && [ "$(systemctl show --value --property RuntimeWatchdogUSec)" = 0 ] || return 0
    ! grep -sqx active /sys/class/watchdog/*/state || return 0 # Another program feeds it.
    $WANTS_WATCHDOG || agrees "$question" --watchdog || return 0
    # A Pi's watchdog cannot wait longer than 15 s.
    printf '[Manager]\nRuntimeWatchdogSec=14s\n' | install -D -m 644 /dev/stdin $WATCHDOG_SETTING
    systemctl daemon-reexec
    # systemd only logs a watchdog that refuses its setting. Some kernels do not show the state.
    if grep -sqx inactive /sys/class/watchdog/watchdog0/state; then
        say "The hardware watchdog has NOT come on. 'journalctl --boot --grep watchdog' says why."
    else
        say "The hardware watchdog is on."
    fi
}

offer_lasting_log() {
    local question="Keep the system's log on the card, up to 50 MB, so that it shows a fault after a restart?"
    [ -d "/run/log/journal/$(cat /etc/machine-id)" ] || return 0
    $WANTS_LOG || agrees "$question" --keep-log || return 0
    printf '[Journal]\nStorage=persistent\nSystemMaxUse=50M\n' | install -D -m 644 /dev/stdin $JOURNAL_SETTING
    systemctl restart systemd-journald
    journalctl --flush
    say "The log now outlasts a restart."
}

say_where_to_go_on() {
    grep -q '^first_start: true' $CONFIG/config.yaml || return 0
    if ! has_systemd; then
        echo "systemd is not running. Start '$NAME run' as the user $NAME: its log gives the page's address and code."
        return
    fi
    local port address
    port=$(sed -n 's/^  port: *\([0-9]*\).*/\1/p' $CONFIG/config.yaml | head -n 1)
    address=$({ hostname -I 2>/dev/null || true; } | tr ' ' '\n' | grep -m 1 -F . || true)
    echo
    echo "To set the site up, open this on a phone in the same network:"
    echo "    http://$(hostname).local:$port/${address:+  or  http://$address:$port/}"
    if [ -s $STATE/setup-code ]; then
        echo "and enter the one-time code:"
        echo "    $(cat $STATE/setup-code)"
    fi
}

ACTION=install
for option in "$@"; do
    case $ACTION$option in
        install--rollback | install--uninstall | install--purge) ACTION=${option#--} ;;
        install--without-copy) WITHOUT_COPY=true ;;
        install--watchdog) WANTS_WATCHDOG=true ;;
        install--keep-log) WANTS_LOG=true ;;
        *) STATUS=2 fail "usage: $0 [--without-copy] [--watchdog] [--keep-log] | --rollback | --uninstall | --purge" ;;
    esac
done
[ "$(id -u)" = 0 ] || fail "This needs root: sudo $0 $*"
mkdir -p /run/lock
exec 9>/run/lock/$NAME-install
flock --nonblock 9 || fail "Another installation of $NAME is running. Wait for its end."
cd / # The service's user may not enter the folder that this was started in.
trap clean_up EXIT
if { $WANTS_WATCHDOG || $WANTS_LOG; } && ! $WITHOUT_COPY && [ $ACTION = install ] && [ -e $PROGRAM/current ]; then
    ACTION=settings
fi

case $ACTION in
    settings)
        refuse_overlay
        has_systemd || fail "These settings are systemd's, which is not running."
        if $WANTS_WATCHDOG; then offer_watchdog; fi
        if $WANTS_LOG; then offer_lasting_log; fi
        say "The release was not changed. 'sudo $NAME doctor' shows the settings as they are now."
        ;;
    rollback)
        rollback
        ;;
    uninstall)
        uninstall
        say "Removed $NAME. Its config ($CONFIG) and records ($STATE) are kept; --purge removes them."
        ;;
    purge)
        uninstall
        purge
        say "Removed $NAME, its config and its records."
        ;;
    install)
        refuse_overlay
        install_python
        install_font
        build_release
        install_release
        IS_CHANGING=false
        trap - HUP INT PIPE QUIT TERM TSTP
        say "Installed $($COMMAND --version)."
        if has_systemd; then
            offer_watchdog
            offer_lasting_log
        fi
        say_where_to_go_on
        ;;
esac
