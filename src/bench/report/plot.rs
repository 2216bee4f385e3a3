//! The report's drawings.

use std::fmt;

use super::Escaped;
use crate::base::ladder::{Actor, Step};
use crate::bench::measure::{Burst, NOMINAL_HZ, milliseconds};

const ACTORS: [(Actor, &str); 4] = [
    (Actor::Sip, "SIP"),
    (Actor::Gateway, "Gateway"),
    (Actor::Router, "Router"),
    (Actor::Ali, "ALI"),
];

/// A table with a drawing in each row, so that long texts wrap and can be searched.
pub fn ladder(f: &mut fmt::Formatter<'_>, steps: &[Step]) -> fmt::Result {
    let upright = |actor: Actor| 20 + 80 * actor as i32;
    write!(f, r#"<table class="ladder"><tr><th class="number">Seconds<th><svg>"#)?;
    for (actor, name) in ACTORS {
        write!(f, r#"<text x="{}" y="14">{name}</text>"#, upright(actor))?;
    }
    writeln!(f, "</svg><th>")?;
    for step in steps {
        let (from, to) = (upright(step.from), upright(step.to));
        write!(f, r#"<tr><td class="number">{:.3}<td class="rung"><svg>"#, step.ms as f64 / 1e3)?;
        match 7 * (from - to).signum() {
            0 => write!(f, r#"<circle cx="{from}" cy="10" r="3"/>"#)?,
            back => write!(f, r#"<path d="M{from} 10H{to}l{back} -3v6L{to} 10"/>"#)?,
        }
        writeln!(f, "</svg><td>{}", Escaped(&step.text))?;
    }
    writeln!(f, "</table>")
}

/// Each burst's two frequencies against time, over the envelope of the recording.
pub fn tones(f: &mut fmt::Formatter<'_>, samples: &[i16], bursts: &[Burst]) -> fmt::Result {
    const LEFT: f32 = 60.0;
    const WIDTH: f32 = 880.0;
    let total_ms = milliseconds(samples.len()).max(1.0);
    let x = |ms: f32| LEFT + WIDTH * ms / total_ms;
    let y = |hz: f32| 30.0 + (1700.0 - hz.clamp(600.0, 1750.0)) / 10.0;
    writeln!(f, r#"<svg class="tones" viewBox="0 0 960 230" role="img" aria-label="MF tones">"#)?;
    for hz in NOMINAL_HZ {
        write!(f, r#"<path class="grid" d="M{LEFT} {}h{WIDTH}"/>"#, y(hz))?;
        writeln!(f, r#"<text x="28" y="{}">{hz} Hz</text>"#, y(hz) + 4.0)?;
    }
    let tick_ms = 500.0 * (total_ms / 8000.0).ceil();
    for ms in (0..=16u8).map(|tick| f32::from(tick) * tick_ms).take_while(|ms| *ms <= total_ms) {
        write!(f, r#"<path class="grid" d="M{:.1} 22V210"/>"#, x(ms))?;
        writeln!(f, r#"<text x="{:.1}" y="224">{} s</text>"#, x(ms), ms / 1e3)?;
    }
    for burst in bursts {
        let (left, right) = (x(burst.start_ms), x(burst.end_ms()));
        write!(f, r#"<text x="{:.1}" y="14">{}</text>"#, left.midpoint(right), burst.name())?;
        for hz in burst.hz {
            writeln!(f, r#"<path class="tone" d="M{left:.1} {:.1}H{right:.1}"/>"#, y(hz))?;
        }
    }
    write!(f, r#"<path class="envelope" d=""#)?;
    let column = samples.len().div_ceil(WIDTH as usize).max(1);
    for (index, samples) in samples.chunks(column).enumerate() {
        if let Some(peak @ 1..) = samples.iter().map(|sample| sample.unsigned_abs() / 1024).max() {
            write!(f, "M{:.1} {}v{}", x(milliseconds(index * column)), 176 - peak, 2 * peak)?;
        }
    }
    writeln!(f, r#""/></svg>"#)
}
