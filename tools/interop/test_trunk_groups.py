"""Another circuit, then another group, then 500; and what becomes of the circuits that failed."""

from harness.invites import CALLBACK, CAMA, ISUP, routed
from harness.process import wait_until


def test_circuit_related_releases_lead_to_another_circuit_then_cama_then_500(bench):
    bench.config.replace('trunk_groups = ["isup"]', 'trunk_groups = ["isup", "cama"]')
    bench.config.replace('name = "isup"\ncircuits', 'name = "isup"\nhunt = "descending"\nattempts = 2\ncircuits')
    bench.config.replace('name = "cama"\ncircuits', 'name = "cama"\nattempts = 1\ncircuits')
    bench.config.replace('format = "cama"', 'format = "cama"\nwink_timeout = "1s"')
    bench.start()
    ss7, mf = bench.ss7_peer(), bench.mf_peer()
    caller = bench.call(routed(ISUP))
    for cic, cause in ((23, 44), (22, 34)):
        ss7.expect("IAM", cic=cic)
        ss7.send("rel", cic, cause)
    assert mf.seizure() == 1
    response = caller.final("INVITE")
    assert (response.status, response.header("Reason").split(";")[:2]) == (500, ["Q.850", "cause=102"])
    bench.gateway.expect_log(rf"ERROR.*call failed.*{CALLBACK}")


def test_other_causes_become_statuses_and_a_reason_becomes_a_cause(bench, ss7):
    for cause, status in ((17, 486), (1, 404), (21, 403)):
        caller = bench.call(routed(ISUP))
        ss7.send("rel", ss7.expect("IAM")["cic"], cause)
        response = caller.final("INVITE")
        assert (response.status, response.header("Reason").split(";")[1]) == (status, f"cause={cause}")
    caller = bench.call(routed(ISUP))
    cic = ss7.answer()
    assert caller.outcome() == 200
    caller.send(caller.request("BYE", "Reason: Q.850;cause=31"))
    ss7.expect("REL", cic=cic, cause=31)


def test_trunks_without_a_wink_stay_in_the_hunt_and_are_retested(bench):
    bench.config.replace('"1-12" }]', '"1-2" }]\nretest = "1s"')
    bench.config.replace('format = "cama"', 'format = "cama"\nwink_timeout = "1s"')
    bench.start()
    mf = bench.mf_peer()
    assert bench.call(routed(CAMA)).outcome() == 500
    assert [mf.seizure(), mf.seizure()] == [1, 2]
    bench.gateway.expect_log("circuit is suspect", times=2)

    # No call is placed, so each seizure from here on is a retest.
    def wink_until_cleared():
        if mf.pending("BITS", abcd=mf.off_hook):
            mf.wink(mf.seizure())
        return len(bench.gateway.logged("circuit works again")) == 2

    wait_until(wink_until_cleared, "both trunks to pass a retest")
    assert not mf.pending("MF")
