# shellcheck shell=bash
# Changes the service from one release to another, and back. install.sh sources it, and has the names that it uses.
#
# $PROGRAM/current is a link to the folder of the release in use. Beside its Python, that folder holds:
#   unit        the release's systemd unit
#   previous    a link to the release that it has replaced
#   database    a link to the site's database, as it was named at the upgrade
#   upgraded    the day of the upgrade, in the site's time zone
#   on-trial    the status line of the release before it, until this one has been seen healthy
# The copy of the database lies beside the database, in a folder named before-RELEASE.

HEALTHY_WITHIN=${HEALTHY_WITHIN:-120} # These are seconds.
HEALTHY_FOR=15
SPARE_KB=51200 # The card must keep this much room for the migration and for new records.
FAULTS=("storage fails" "broker not connected" part_crashed config_refused) # The service's status line names these.

# The service's folders are its own, so root does not follow the links that it could leave there.
as_service() { runuser -u $NAME -- "$@"; }
version_of() { "$1/bin/$NAME" --version 2>/dev/null | sed 's/.*version //' | grep . || basename "$1"; }
ask_release() { "$1/bin/python" -P -m gateway.cli.upgrading "${@:2}" -c "$CONFIG/config.yaml"; }
service_property() { systemctl show --value --property "$1" $NAME; }
copy_folder() { echo "$(dirname "$(readlink "$1/database")")/before-$(basename "$1")"; }

# Lists a database with its log, which holds its newest rows after a power cut.
database_files() {
    local file
    for file in "$1" "$1-wal" "$1-shm"; do
        [ ! -e "$file" ] || echo "$file"
    done
}

# Moves the database in $1, with its log, into the folder in $2.
move_database() { database_files "$1" | as_service xargs -d '\n' mv -t "$2"; }

# From here on the rooms may be unguarded, so neither Ctrl-C nor a lost connection may end the script halfway.
begin_change() {
    trap '' HUP INT PIPE QUIT TERM TSTP
    IS_CHANGING=true
    if has_systemd; then systemctl stop $NAME; fi
}

use_release() {
    install -D -m 644 "$1/unit" "$UNIT.next"
    ln -sfn "$1" "$PROGRAM/next"
    sync # After a power cut, neither name may lead to files that were never written.
    mv -T "$UNIT.next" "$UNIT"
    mv -T "$PROGRAM/next" "$PROGRAM/current"
    ln -sfn "$PROGRAM/current/bin/$NAME" "$COMMAND"
    if command -v systemctl >/dev/null; then systemctl enable --quiet $NAME; fi
    sync
    if has_systemd; then systemctl daemon-reload; fi
}

online_in() { sed -n 's/^\([0-9]*\) of [0-9]* controllers online.*/\1/p' <<<"$1" | grep . || echo 0; }

# Prints why the service is not healthy, if it is not. It must do as well as the status line in $1 says that it did.
why_unhealthy() {
    local before=$1 now health fault
    if ! systemctl is-active --quiet $NAME; then
        echo "the service is not running"
        return
    fi
    now=$(service_property StatusText)
    for fault in "${FAULTS[@]}"; do
        if [[ $now = *"$fault"* && $before != *"$fault"* ]]; then
            echo "it says \"$now\""
            return
        fi
    done
    if [ "$(online_in "$now")" -lt "$(online_in "$before")" ]; then
        echo "it says \"$now\", and $(online_in "$before") were online before"
    elif ! health=$(timeout 60 "$COMMAND" health -c "$CONFIG/config.yaml" 2>&1); then
        echo "${health:-it does not answer}"
    fi
}

# Starts the service, and waits until one and the same process has been healthy for a while. UNHEALTHY says why not.
start_and_watch() {
    local deadline=$((SECONDS + HEALTHY_WITHIN)) healthy_since="" process="" seen
    has_systemd || return 0
    systemctl reset-failed $NAME 2>/dev/null || true
    systemctl start --no-block $NAME
    say "Waiting up to $HEALTHY_WITHIN s for the service to be healthy."
    UNHEALTHY="it has not stayed healthy"
    while [ $SECONDS -lt $deadline ]; do
        sleep 1
        if systemctl is-failed --quiet $NAME && [ "$(service_property ExecMainStatus)" = 2 ]; then
            UNHEALTHY="it refuses the config or the records" # systemd does not try that again.
            return 1
        fi
        seen=$(why_unhealthy "$1")
        if [ -n "$seen" ] || [ "$(service_property MainPID)" != "$process" ]; then
            UNHEALTHY=${seen:-"it keeps restarting"}
            healthy_since=""
            process=$(service_property MainPID)
        fi
        [ -n "$seen" ] || healthy_since=${healthy_since:-$SECONDS}
        if [ -n "$healthy_since" ] && [ $((SECONDS - healthy_since)) -ge $HEALTHY_FOR ]; then return 0; fi
    done
    return 1
}

refuse_without_room() {
    local database=$1 needed free
    [ -e "$database" ] || return 0
    needed=$(database_files "$database" | xargs -d '\n' du -k --apparent-size | awk '{ sum += $1 } END { print sum }')
    needed=$((needed + SPARE_KB))
    free=$(df -k --output=avail "$database" | tail -n 1)
    [ "$free" -lt $needed ] || return 0
    fail "Nothing was changed: there is no room for a copy of the records, which a rollback needs.
It takes $((needed / 1024)) MB beside $database, and $((free / 1024)) MB are free.
Free some space, or upgrade with --without-copy. A rollback may then have to begin with empty records."
}

# The copy gets its name only when it is whole.
copy_database() {
    local database=$1 folder=$2
    # The folder for a rollback's newer database is made now, since the card may be full by then.
    as_service mkdir "$folder.unfinished" "$folder.unfinished/aside" &&
        database_files "$database" | as_service xargs -r -d '\n' cp -p -t "$folder.unfinished" &&
        sync &&
        as_service mv -T "$folder.unfinished" "$folder"
}

# Changes to the release in $1, and goes back if that does not become healthy.
upgrade() {
    local new=$1 old database status
    old=$(readlink "$PROGRAM/current")
    database=$(ask_release "$new" database)
    $WITHOUT_COPY || refuse_without_room "$database"
    # Releases before 0.4.0 did not keep their unit.
    [ -e "$old/unit" ] || cp "$UNIT" "$old/unit"
    ln -s "$old" "$new/previous"
    ln -s "$database" "$new/database"
    ask_release "$new" today >"$new/upgraded"
    # Of a service that does not run, nothing is known. Its broker may well be down.
    status="broker not connected"
    if has_systemd && systemctl is-active --quiet $NAME; then status=$(service_property StatusText); fi
    echo "$status" >"$new/on-trial"

    say "Changing from $(version_of "$old") to $(version_of "$new"). The rooms are not guarded until it has started."
    begin_change
    if ! $WITHOUT_COPY && [ -e "$database" ] && ! copy_database "$database" "$(copy_folder "$new")"; then
        as_service rm -rf "$(copy_folder "$new").unfinished"
        fail "The records could not be copied, so the old release goes on. Check the card, or use --without-copy."
    fi
    use_release "$new"
    finish_trial "$new"
}

# Keeps the release in $1 if it becomes healthy. A later run takes this up again if a power cut has ended it.
finish_trial() {
    local new=$1 obstacle
    if start_and_watch "$(cat "$new/on-trial")"; then
        rm "$new/on-trial"
        delete_older_releases "$new"
        say_status
        return
    fi
    say "The new release is not healthy: $UNHEALTHY. Its log ends with:"
    journalctl --quiet --no-pager --lines 15 --unit $NAME || true
    obstacle=$(why_no_way_back "$new")
    [ -z "$obstacle" ] || fail "The new release stays in use, and THE ROOMS MAY NOT BE GUARDED. $obstacle"
    go_back "$new" "$(readlink "$new/database")"
    fail "The upgrade has failed, and was taken back."
}

say_status() {
    has_systemd || return 0
    local status
    status=$(service_property StatusText)
    say "The service says: $status."
    [[ $status != "0 of "* ]] || say "NO ROOM IS GUARDED, since no controller answers. Run 'sudo $NAME doctor'."
}

# Prints what keeps the release before the one in $1 from being used again, if anything does.
why_no_way_back() {
    local old mistake
    old=$(readlink "$1/previous") || true
    if [ ! -d "$old" ]; then
        echo "No earlier release is kept, so there is none to go back to."
    elif ! "$old/bin/$NAME" --version >/dev/null 2>&1; then
        echo "The earlier release no longer runs here. An upgrade of the system may have replaced its Python."
    elif ! mistake=$("$old/bin/$NAME" check -c "$CONFIG/config.yaml" 2>&1 >/dev/null); then
        echo "$(version_of "$old") cannot use the config as it is now:"
        echo "$mistake"
        echo "Take out what it does not know, run 'sudo systemctl reload $NAME', and then use --rollback."
    fi
}

delete_older_releases() {
    local copy
    copy=$(copy_folder "$1")
    # A rollback has printed an export command with this link. A later release can open those records too.
    [ ! -L "$PROGRAM/newer" ] || ln -sfn "$1" "$PROGRAM/newer"
    find "$PROGRAM" -mindepth 1 -maxdepth 1 -name 'release-*' ! -path "$1" ! -path "$(readlink "$1/previous")" \
        -exec rm -rf {} +
    [ ! -d "$(dirname "$copy")" ] ||
        as_service find "$(dirname "$copy")" -mindepth 1 -maxdepth 1 -name 'before-release-*' ! -path "$copy" \
            -exec rm -rf {} +
}

rollback() {
    local new database obstacle
    new=$(readlink "$PROGRAM/current") || fail "$NAME is not installed."
    obstacle=$(why_no_way_back "$new")
    [ -z "$obstacle" ] || fail "Nothing was changed. $obstacle"
    database=$(ask_release "$new" database 2>/dev/null) || database=$(readlink "$new/database")
    go_back "$new" "$database"
}

# Changes from the release in $1 to the one before it. $2 is the database that is in use.
go_back() {
    local new=$1 database=$2 old copy ended_pauses="" timers slug
    old=$(readlink "$new/previous")
    copy=$(copy_folder "$new")/$(basename "$database")
    say "Going back to $(version_of "$old")."
    begin_change
    # These two need the newer release, which may be too broken to answer.
    timers=$(ask_release "$new" timers 2>/dev/null) || timers="If a timer was running, check that its value goes back."
    if [ -e "$copy" ]; then
        ended_pauses=$(ask_release "$new" ended-pauses "$copy" 2>/dev/null) ||
            say "A room that was paused at the upgrade is paused again. Look at each one on the page."
        set_aside "$new" "$database"
        move_database "$copy" "$(dirname "$database")"
        as_service rm -r "$(dirname "$copy")"
        say "Alarms, acknowledgements and approvals are as they were at the upgrade, so a standing alarm may be sent again.
Pause a room again, or put it out of use again, if you had done so since."
        say_what_is_aside "from $(cat "$new/upgraded") until today" "--from $(cat "$new/upgraded") "
    fi
    use_release "$old"
    # The older release needs only to run. A fault that it has too is no reason to leave it.
    local tolerated="${FAULTS[*]}"
    if ! start_and_watch "$tolerated"; then
        if [ -n "${SET_ASIDE:-}" ] || [ ! -e "$database" ]; then fail "$(not_running_again)"; fi
        # Without a copy, the older release was first given the records as they are.
        systemctl stop $NAME
        set_aside "$new" "$database"
        if ! start_and_watch "$tolerated"; then
            systemctl stop $NAME
            database_files "$database" | as_service xargs -r -d '\n' rm # These were made just now, by that failed start.
            move_database "$SET_ASIDE" "$(dirname "$database")"
            use_release "$new"
            fail "$(not_running_again) The newer release is started again, with its records."
        fi
        say_what_is_aside "of all days until today" ""
    fi
    for slug in $ended_pauses; do
        "$COMMAND" pause -c "$CONFIG/config.yaml" "$slug" 0 --by rollback >/dev/null ||
            say "The room $slug is paused again, as it was at the upgrade. End that pause on its page."
    done
    [ -z "$timers" ] || say "$timers"
    say "$(version_of "$old") is in use again."
    say_status
}

not_running_again() { echo "The earlier release is not healthy either: $UNHEALTHY. NO ROOM MAY BE GUARDED. See 'journalctl -u $NAME'."; }

# Moves the database in $2 into a folder of its own, which nothing ever deletes. SET_ASIDE is then its path.
set_aside() {
    local new=$1 database=$2 folder
    [ -e "$database" ] || return 0
    folder=$(mktemp --dry-run "$(dirname "$database")/newer-$(date +%F)-XXXXXX")
    as_service mv -T "$(copy_folder "$new")/aside" "$folder" 2>/dev/null || as_service mkdir "$folder"
    move_database "$database" "$folder"
    ln -sfn "$new" "$PROGRAM/newer"
    SET_ASIDE=$folder/$(basename "$database")
}

# $1 words the days that only the newer database holds, and $2 has the options that export them.
say_what_is_aside() {
    [ -n "${SET_ASIDE:-}" ] || return 0
    say "The newer records are set aside, and only this file holds those $1:
    $SET_ASIDE
To export them, run:
    sudo $PROGRAM/newer/bin/$NAME export --database $SET_ASIDE $2-o records.pdf"
}
