//! What operators write, and the small parsers that have no target of their own.

use std::cell::RefCell;
use std::fmt::{Debug, Display};
use std::path::Path;
use std::str::FromStr;
use std::time::Instant;

use jiff::Timestamp;

use crate::ali::e2::Table;
use crate::base::{Digits, HttpUrl, Key, Number};
use crate::bench::decode::{self, hex};
use crate::bench::invite;
use crate::config::{BENCH_FILES, Config, text};
use crate::io::{dns, rtp};
use crate::sip::{NameAddr, Uri, Via};
use crate::ss7::{PointCode, Variant};
use crate::vpc::Loan;

thread_local! {
    /// Stands for every data file, so that no input opens a real one.
    static DATA: RefCell<String> = RefCell::default();
}

fn parse(text: &str, data: &str) -> Option<Config> {
    DATA.set(data.into());
    let parsed =
        Config::parse_with(
            Path::new("esgw.toml"),
            text,
            |_, _| Ok(DATA.with_borrow(String::clone)),
        );
    parsed.map_err(|invalid| invalid.to_string()).ok()
}

/// Whatever is valid must also start.
pub fn config(input: &[u8]) {
    let [_, (_, zones)] = BENCH_FILES;
    if let Some(config) = text::decode(input.to_vec()).ok().and_then(|text| parse(&text, zones)) {
        let now = Instant::now();
        config.trunks(now).handle_timeout(now);
        config.plan();
    }
}

pub fn data_files(input: &[u8]) {
    let Ok(data) = text::decode(input.to_vec()) else { return };
    for kind in ["zones", "msag", "subscribers", "cells"] {
        let text = format!(
            "route = [{{ name = 'a', esinet = 'sip:127.0.0.1' }}]\nlrf = {{}}\nrouting.default = 'a'\nrouting.{kind} = 'file'"
        );
        parse(&text, &data).map(|config| config.atlas.digest());
    }
}

fn survives_writing<T: FromStr + Display + PartialEq + Debug>(text: &str) {
    if let Ok(value) = text.parse::<T>() {
        assert_eq!(value.to_string().parse::<T>().ok(), Some(value));
    }
}

pub fn values(input: &[u8]) {
    for kind in [dns::Kind::A, dns::Kind::Aaaa, dns::Kind::Srv] {
        dns::read(input, 7, "a.test", kind);
    }
    for variant in [Variant::Ansi, Variant::Itu] {
        decode::guess(input, &Table::default(), variant);
    }
    let text = &*String::from_utf8_lossy(input);
    survives_writing::<Digits>(text);
    survives_writing::<Key>(text);
    survives_writing::<Number>(text);
    survives_writing::<PointCode>(text);
    survives_writing::<Uri>(text);
    _ = (text.parse::<NameAddr>(), text.parse::<HttpUrl>(), Via::parse(text));
    _ = (text.parse::<rtp::PortRange>(), text.parse::<esgw_hardware::Mac>());
    _ = (hex::parse(text), invite::parse_civic(text));
    Loan::from_json(Instant::now(), Timestamp::UNIX_EPOCH, text, 1000);
}
