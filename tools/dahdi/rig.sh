# shellcheck shell=dash
# What the steps are made of. The two ends are `gateway` and `router`; each has a .toml, a .log and a .pid.

ISUP=+13125550101
CAMA=+13125550102

fail() {
    echo "  $*"
    exit 1
}

load() {
    for module; do insmod "/modules/$module.ko"; done
}

start() {
    local name="$1"
    shift
    "$@" >>"$name.log" 2>&1 &
    echo $! >"$name.pid"
}

stop() {
    local pid
    pid=$(cat "$1.pid")
    rm "$1.pid"
    kill "$pid" || fail "$1 had already ended"
    for _ in $(seq 50); do
        grep -qs '^State:.[^Z]' "/proc/$pid/status" || return 0
        sleep 0.1
    done
    kill -9 "$pid"
    fail "$1 did not stop"
}

# dahdi_cfg ends with status 1 even when this works.
destroy_spans() { dahdi_cfg -s -c "$1" || true; }

clean_up() {
    for file in *.pid; do
        [ ! -e "$file" ] || (stop "${file%.pid}")
    done
    [ ! -e spans.conf ] || destroy_spans spans.conf
    for module in dahdi_echocan_mg2 dahdi_dynamic_eth dahdi_dynamic_loc dahdi_dynamic dahdi veth; do
        [ ! -e "/sys/module/$module" ] || rmmod "$module"
    done
}

# await NAME PATTERN: waits for a line that NAME has logged since `mark NAME`.
await() {
    for _ in $(seq 100); do
        tail -n "+$(($(cat "$1.mark" 2>/dev/null || echo 0) + 1))" "$1.log" | grep -E "$2" >found && return
        sleep 0.25
    done
    fail "$1 did not log: $2"
}

mark() { wc -l <"$1.log" >"$1.mark"; }

# configure END LINE BACK-END [KBPS]: one span with MF trunks, ISUP circuits and a link.
configure() {
    local link=24
    [ "$2" = t1 ] || link=31
    point_codes "$1" 1-1-1 1-1-2
    cat >"$1.toml" <<END
span = [{ id = 1, line = "$2", $3 }]

[ss7]
point_code = "$own"
link_set = [{ adjacent = "$far", links = [{ span = 1, timeslot = $link, kbps = ${4:-64} }] }]

[[trunk_group]]
name = "cama"
circuits = [{ span = 1, timeslots = "1-2" }]
mf = { format = "cama" }

[[route]]
name = "cama"
number = "$CAMA"
trunk_groups = ["cama"]
END
    isup_route >>"$1.toml"
}

# configure_m3ua END BACK-END: osmo-stp knows only ITU point codes.
configure_m3ua() {
    point_codes "$1" 101 102
    cat >"$1.toml" <<END
span = [{ id = 1, line = "t1", $2 }]

[ss7]
point_code = "$own"
variant = "itu"
association = [{ connect = ["127.0.0.1:2905"], register = true, reaches = ["$far"] }]
END
    isup_route >>"$1.toml"
}

point_codes() {
    if [ "$1" = gateway ]; then own=$2 far=$3; else own=$3 far=$2; fi
}

isup_route() {
    cat <<END

[[trunk_group]]
name = "isup"
circuits = [{ span = 1, timeslots = "22-23", first_cic = 22 }]
isup = { point_code = "$far" }

[[route]]
name = "isup"
number = "$ISUP"
trunk_groups = ["isup"]

[routing]
default = "isup"

[sip]
listen = "127.0.0.1:5060"
END
}

# dahdi SPAN FIRST-CHANNEL SIGNALLING [SETTING]
dahdi() { echo "dahdi = { span = $1, first_channel = $2, signalling = \"$3\"${4:+, $4} }"; }

load_dahdi() {
    insmod /modules/dahdi.ko auto_assign_spans=1
    load "$@"
}

# Has dahdi_cfg set up the channels of these ends as `esgw dahdi-conf` says. A dynamic span takes no `span=` line.
set_channels() {
    for end; do
        esgw dahdi-conf --config "$end.toml" >"$end.conf"
        sed -i '/^span *=/d' "$end.conf"
        dahdi_cfg -c "$end.conf"
    done
}

# loop CHANNELS [MODULE]: spans 1 and 2, wired to each other.
loop() {
    load_dahdi "${2:-dahdi_dynamic}" dahdi_dynamic_loc
    printf 'dynamic=loc,1:%s,%s,0\n' 0 "$1" 1 "$1" >spans.conf
    dahdi_cfg -c spans.conf
}

# looped_t1 GATEWAY-SIGNALLING [KBPS [MODULE]]: the router always does its own HDLC.
looped_t1() {
    loop 24 "${3:-}"
    configure gateway t1 "$(dahdi 1 1 "$1")" "${2:-}"
    configure router t1 "$(dahdi 2 25 clear)" "${2:-}"
    set_channels gateway router
}

start_router() { start router esgw bench router --as-written --config router.toml; }

start_both() {
    start_router
    start gateway esgw run --config gateway.toml --state-dir state
    await_service
}

# The circuits are reset once the router can be reached.
await_service() {
    await gateway 'destination (reachable|available)'
    sleep 2
}

place() { esgw bench call --config gateway.toml --uri "tel:$1" --duration 2s >caller.log 2>&1; }

matched() { sed -n 's/.*audio: \([0-9]*\) ms matched.*/\1/p' "$1"; }

# call GROUP NUMBER: two seconds of talk, of which 1.8 must arrive unchanged each way; the rest allows for delay.
call() {
    mark router
    place "$2" || fail "the $1 call failed"
    await router "call on $1, key 3125550123"
    await router 'released.*audio'
    echo "  $1 call: the caller heard $(matched caller.log) ms, the router $(matched found) ms"
    [ "$(matched caller.log)" -ge 1800 ] || fail "the caller heard too little"
    [ "$(matched found)" -ge 1800 ] || fail "the router heard too little"
}

call_isup() { call isup $ISUP; }

call_cama() { call cama $CAMA; }

calls_are_refused() {
    for number in $ISUP $CAMA; do
        if place "$number" || ! grep -q '<- 500' caller.log; then fail "the call to $number did not get 500"; fi
    done
}

# refuses_to_start PATTERN...
refuses_to_start() {
    if timeout 5 esgw run --config gateway.toml --state-dir state >gateway.log 2>&1; then fail "the gateway started"; fi
    sed 's/^/  /' gateway.log
    for pattern; do await gateway "$pattern"; done
}
