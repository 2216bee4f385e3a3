//! The values that zones and MSAG rows share.

use super::value::{self, Column, Record};
use crate::config::Config;
use crate::sip::Uri;
use crate::vpc::atlas::Area;

const NAME: Column = Column("name zone zone_name");
pub const ROUTE: Column = Column("route route_name");
const ESN: Column = Column("esn emergency_service_number");
const POOL: Column = Column("pool key_pool");
const ROUTER: Column = Column("router selective_router clli");
const LAST_ROUTING_OPTION: Column = Column("last_routing_option lro");
pub const COLUMNS: [Column; 6] = [NAME, ROUTE, ESN, POOL, ROUTER, LAST_ROUTING_OPTION];

pub fn name(record: &impl Record) -> Option<String> {
    record.string(NAME)
}

pub fn read(record: &impl Record, config: &Config) -> Result<Area, String> {
    let route = record.required(ROUTE, |name| {
        let route = config.routes.iter().find(|route| route.name == name);
        route.ok_or("is not the name of a [[route]]; add it or correct the name")
    })?;
    let pool = record.optional(POOL, |name| {
        let pool = config.pools.iter().find(|pool| pool.name == name);
        pool.ok_or("is not the name of a [[pool]]; add it or correct the name")
    })?;
    let esn = record.optional(ESN, value::digits)?;
    let last_routing_option = record.optional(LAST_ROUTING_OPTION, |text| {
        if text.contains(':') {
            let uri = text.parse::<Uri>().or(Err("is not a URI; write it like tel:+13125550100"));
            uri.map(|_| text.to_owned())
        } else {
            value::number(text).map(|number| format!("tel:{number}"))
        }
    })?;
    let name = name(record).or_else(|| esn.map(|esn| format!("ESN {esn}")));
    Ok(Area {
        name: name.unwrap_or_else(|| route.name.clone()),
        route: route.name.clone(),
        esn,
        pool: pool.map(|pool| pool.name.clone()),
        router: record.string(ROUTER),
        last_routing_option,
    })
}
