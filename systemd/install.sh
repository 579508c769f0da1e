#!/usr/bin/env bash
# Installs pego-gateway from this checkout as a service, and says where to set it up.
# Run it again to upgrade; config and data are kept.
#   install.sh --uninstall   removes the program, and keeps config and data
#   install.sh --purge       removes those too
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

fail() { echo "$*" >&2; exit "${STATUS:-1}"; }
has_systemd() { [ -d /run/systemd/system ]; }

uninstall() {
    if has_systemd && [ -e "$UNIT" ]; then systemctl stop $NAME; fi
    if command -v systemctl >/dev/null && [ -e "$UNIT" ]; then systemctl disable --quiet $NAME; fi
    rm -rf "$UNIT" "$COMMAND" "$PROGRAM"
    if has_systemd; then systemctl daemon-reload; fi
}

purge() {
    rm -rf "$CONFIG" "$STATE"
    if id $NAME >/dev/null 2>&1; then userdel $NAME; fi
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
install_program() {
    mkdir -p $PROGRAM
    RELEASE=$(mktemp -d $PROGRAM/release-XXXXXX)
    trap '[ "$(readlink $PROGRAM/current)" = "$RELEASE" ] || rm -rf "$RELEASE"' EXIT
    chmod 755 "$RELEASE"
    $PYTHON -m venv "$RELEASE"
    local pip=("$RELEASE/bin/pip" install --quiet --no-cache-dir --prefer-binary)
    if [ "$(getconf LONG_BIT)" = 32 ]; then
        # A 32-bit system on a 64-bit kernel calls itself aarch64, and would be sent to compile uvloop.
        # Bookworm's own pip finds no wheels under the name that setarch gives it.
        "${pip[@]}" --upgrade pip
        pip=(setarch linux32 "${pip[@]}")
    fi
    "${pip[@]}" "$CHECKOUT"
    if [ -e $CONFIG/config.yaml ] && [ -e $PROGRAM/current ]; then
        "$RELEASE/bin/$NAME" check -c $CONFIG/config.yaml >/dev/null ||
            fail "Nothing was changed. Correct the config, then run this again."
    fi
    ln -sfn "$RELEASE" $PROGRAM/next
    mv -T $PROGRAM/next $PROGRAM/current
    ln -sfn $PROGRAM/current/bin/$NAME $COMMAND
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

install_service() {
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
    install -D -m 644 "$CHECKOUT/systemd/$NAME.service" $UNIT
    if command -v systemctl >/dev/null; then systemctl enable --quiet $NAME; fi
    if has_systemd; then
        systemctl daemon-reload
        # An earlier release left the example config. It would hold the port, and hinder a first scan.
        cmp -s "$CHECKOUT/config/example.yaml" $CONFIG/config.yaml || systemctl restart $NAME
    fi
    find $PROGRAM -mindepth 1 -maxdepth 1 -name 'release-*' ! -path "$RELEASE" -exec rm -rf {} +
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

case "${1:-}" in
    "" | --uninstall | --purge) ;;
    *) STATUS=2 fail "usage: $0 [--uninstall | --purge]" ;;
esac
[ "$(id -u)" = 0 ] || fail "This needs root: sudo $0 $*"

case "${1:-}" in
    --uninstall)
        uninstall
        echo "Removed $NAME. Its config ($CONFIG) and records ($STATE) are kept; --purge removes them."
        ;;
    --purge)
        uninstall
        purge
        echo "Removed $NAME, its config and its records."
        ;;
    *)
        install_python
        install_font
        install_program
        install_service
        echo "Installed $($COMMAND --version)."
        say_where_to_go_on
        ;;
esac
