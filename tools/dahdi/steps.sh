# shellcheck shell=dash
# Each step_ function is one test. It starts with no driver loaded, and fails with its first failing command.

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
