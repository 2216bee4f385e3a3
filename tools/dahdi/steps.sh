# shellcheck shell=dash
# Each step_ function is one test. It starts with no driver loaded, and fails with its first failing command.

step_spans() {
    looped_t1 clear
    esgw spans >spans.log
    sed 's/^/  /' spans.log
    await spans 'DYN/loc/1:0'
    await spans 'DYN/loc/1:1'
}

step_no_driver() {
    configure gateway t1 "$(dahdi 1 1 clear)"
    refuses_to_start /dev/dahdi modprobe
}

step_wrong_signalling() {
    looped_t1 clear
    echo 'e&m=2' >wrong.conf
    dahdi_cfg -c wrong.conf
    refuses_to_start 'channel 2\b' 'dahdi-conf|dahdi_cfg'
}

# No dynamic span takes a `span=` line, so here dahdi_cfg only parses them.
step_site_examples() {
    loop 24
    for site in /config/*-site.toml; do
        esgw dahdi-conf --config "$site" >site.log
        await site '^span='
        dahdi_cfg -t -c site.log
    done
}

step_t1() {
    looped_t1 clear
    start_both
    call_cama
    call_isup
}

step_e1() {
    loop 31
    configure gateway e1 "$(dahdi 1 1 clear)"
    configure router e1 "$(dahdi 2 32 clear)"
    set_channels gateway router
    start_both
    call_cama
    call_isup
}

step_fcshdlc() {
    looped_t1 fcshdlc
    start_both
    call_isup
}

step_fcshdlc_56k() {
    looped_t1 fcshdlc 56
    start_both
    call_isup
}

step_mtp2() {
    looped_t1 mtp2 64 dahdi_dynamic_mtp2
    start_both
    call_isup
}

# A canceller alters what the gateway receives, so this shows only that the digits and the caller's audio get through.
step_echo_canceller() {
    looped_t1 clear
    configure gateway t1 "$(dahdi 1 1 clear 'echo_canceller = true')"
    refuses_to_start 'channel 1 has no echo canceller'
    load dahdi_echocan_mg2
    set_channels gateway
    start_both
    (sleep 6 && cat /proc/dahdi/1 >during.log) &
    esgw bench call --config gateway.toml --uri "tel:$CAMA" --duration 5s >caller.log 2>&1 || true
    await during '/1 .*MG2 - ACTIVE'
    await during '/2 .*MG2 - INACTIVE'
    await router 'call on cama, key 3125550123'
    await router 'audio: [45][0-9]{3} ms matched'
}

step_red_alarm() {
    looped_t1 fcshdlc
    start_both
    mark gateway
    stop router
    grep 1:1 spans.conf >far.conf
    destroy_spans far.conf
    await gateway 'span in alarm.*Red'
    calls_are_refused

    mark gateway
    dahdi_cfg -c far.conf
    set_channels router
    start_router
    await_service
    call_cama
    call_isup
}

# To the gateway this is a card whose driver is unloaded and loaded again.
step_vanishing_span() {
    looped_t1 fcshdlc
    start_both
    mark gateway
    device=$(dirname "$(readlink -f /sys/bus/dahdi_spans/devices/span-1)")
    echo 1 >"$device/unassign_span"
    await gateway 'span in alarm'
    calls_are_refused

    mark gateway
    echo 1:1:1 >"$device/assign_span"
    set_channels gateway
    await_service
    call_cama
    call_isup
}

# The gateway speaks raw Ethernet on one end of a virtual cable. The kernel's module has the other, and takes its clock.
step_tdmoe() {
    load veth
    ip link add type veth
    ip link set veth0 address 02:00:00:00:00:01 up
    ip link set veth1 address 02:00:00:00:00:02 up
    load_dahdi dahdi_dynamic dahdi_dynamic_eth
    echo 'dynamic=eth,veth1/02:00:00:00:00:01/7,24,1' >spans.conf
    dahdi_cfg -c spans.conf
    configure gateway t1 'tdmoe = { interface = "veth0", peer = "02:00:00:00:00:02", subaddress = 7 }'
    configure router t1 "$(dahdi 1 1 fcshdlc)"
    set_channels router
    start_both
    call_cama
    call_isup
}

step_m3ua() {
    load crc32c_generic libcrc32c udp_tunnel ip6_udp_tunnel sctp
    configure_m3ua gateway 'udp = { listen = "127.0.0.1:24001", peer = "127.0.0.1:24101" }'
    configure_m3ua router 'udp = { listen = "127.0.0.1:24101", peer = "127.0.0.1:24001" }'
    start stp osmo-stp -c /osmo-stp.cfg
    start_both
    call_isup

    mark gateway
    stop stp
    await gateway 'destination unreachable'
    start stp osmo-stp -c /osmo-stp.cfg
    await_service
    call_isup
}
