//! Trunks that are kept without a caller: holds, tests and blocks.

use super::*;

const PULSE: Supervision = Supervision::Flash(Duration::from_millis(200));

impl Trunk {
    fn command(&mut self, command: fn(&mut Circuit, Instant)) -> &mut Self {
        command(&mut self.circuit, self.now);
        self
    }

    fn held() -> Self {
        let mut trunk = Self::seized(Settings { called_party_hold: true, ..Settings::default() });
        trunk.far(WINK).mf_sent().far(OffHook).mf_sent().events();
        assert!(trunk.circuit.is_held_on_release());
        trunk.command(Circuit::hold);
        trunk
    }
}

#[test]
fn a_hold_ends_with_the_routers_release_or_its_timer_unless_the_caller_returns() {
    let ended = [released(Cause::NORMAL_CLEARING, false)];
    assert_eq!(Trunk::held().after(599_999).events(), []);
    assert_eq!(Trunk::held().after(600_000).events(), ended);
    assert_eq!(Trunk::held().far(Disconnect).events(), ended);
    assert_eq!(Trunk::held().command(Circuit::resume).after(3_600_000).events(), []);
    assert_eq!(Trunk::answered().command(Circuit::hold).events(), ended);
}

#[test]
fn a_wink_and_its_tone_are_one_ringback() {
    let mut trunk = Trunk::held();
    assert_eq!(trunk.far(PULSE).after(1000).hears(b"C").events(), [Event::Ringback]);
    assert_eq!(trunk.after(5000).hears(b"*1#C").events(), [Event::Ringback]);
}

#[test]
fn a_group_without_hook_flash_ignores_a_hit() {
    assert_eq!(Trunk::answered().far(PULSE).events(), []);
}

#[test]
fn a_late_wink_moves_the_call_and_the_trunk_passes_a_retest_after_its_guard_time() {
    let mut trunk = Trunk::seized(Settings::default());
    assert_eq!(trunk.after(4100).far(WINK).events(), [released(Cause::TIMER_EXPIRED, true)]);
    assert!(!trunk.circuit.is_available());
    assert_eq!(trunk.after(650).events(), [Event::Idle]);
    let tested = |passed| [Event::Tested { passed }, Event::Idle];
    assert_eq!(trunk.command(Circuit::test).after(5000).events(), tested(false));
    assert_eq!(trunk.command(Circuit::test).far(WINK).after(750).events(), tested(true));
    assert!(trunk.strings().is_empty());
}

#[test]
fn a_block_spares_the_call_and_outlasts_a_reset() {
    let mut trunk = Trunk::answered();
    assert_eq!(trunk.command(Circuit::block).after(60_000).events(), []);
    trunk.command(Circuit::reset).far(Disconnect).after(60_000);
    assert_eq!(trunk.events(), [released(Cause::TEMPORARY_FAILURE, false)]);
    assert!(!trunk.circuit.is_available());
    assert_eq!(trunk.command(Circuit::unblock).events(), [Event::Idle]);
}
