//! Every number and label that ESPOSREQ puts on the wire.
//!
//! Apart from the error codes, these values are not confirmed against J-STD-036 or a real ALI
//! database. A site corrects any of them in `[e2.table]`.

use std::collections::BTreeMap;

use serde::Deserialize;

use super::ber::Tag;
use super::tcap::Operation;
use crate::location::Field;

/// Declares a section of the table, with each entry's default beside its name.
macro_rules! section {
    ($(#[$doc:meta])* $name:ident { $($(#[$about:meta])* $key:ident: $type:ty = $value:expr,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Debug, Deserialize)]
        #[serde(default, deny_unknown_fields)]
        pub struct $name {
            $($(#[$about])* pub $key: $type,)*
        }

        impl Default for $name {
            fn default() -> Self {
                Self { $($key: $value,)* }
            }
        }
    };
}

section! {
    /// `[e2.table]`. A tag is written as its identifier octets, such as `0x82` or `0x9f824b`.
    Table {
        /// Whether the operation code is national and not private.
        operation_national: bool = false,
        /// The first octet of the operation code.
        operation_family: u8 = 1,
        /// The second octet of the operation code.
        operation_specifier: u8 = 1,
        /// The tag sent around the parameters. Any is accepted.
        parameters_tag: Tag = 0x30,
        /// The type of digits sent with a routing key or routing digits. Any is accepted.
        key_digits_type: u8 = 4,
        /// The type of digits sent with a callback number. Any is accepted.
        callback_digits_type: u8 = 2,
        /// The year that a time's first octet counts from.
        epoch_year: i16 = 2000,
        /// The most octets of LocationDescription to send; 0 sends none.
        description_limit: usize = 512,
        /// The tags of a request's parameters.
        request_tags: RequestTags = RequestTags::default(),
        /// The tags of a result's parameters.
        result_tags: ResultTags = ResultTags::default(),
        /// The values of PositionRequestType.
        request_types: RequestTypes = RequestTypes::default(),
        /// The values of PositionResult.
        position_results: PositionResults = PositionResults::default(),
        /// The private error codes.
        errors: Errors = Errors::default(),
        /// The LocationDescription labels of what is not part of the address.
        caller_labels: CallerLabels = CallerLabels::default(),
        /// The PositionSource for each PIDF-LO method. Setting this replaces the whole list.
        position_sources: BTreeMap<String, u8> =
            [("U-TDOA", 4), ("Cell", 6), ("E-CID", 7), ("GPS", 17), ("A-GPS", 18), ("E-OTD", 19), ("AFLT", 20), ("EFLT", 21)]
                .map(|(method, source)| (method.into(), source))
                .into(),
        /// The LocationDescription label for each civic field. Setting this replaces the whole list.
        description_labels: BTreeMap<Field, String> = [
            (Field::HouseNumber, "HNO"),
            (Field::HouseNumberSuffix, "HNS"),
            (Field::LeadingDirection, "PRD"),
            (Field::Road, "STN"),
            (Field::StreetSuffix, "STS"),
            (Field::TrailingDirection, "POD"),
            (Field::City, "MCN"),
            (Field::PostalCommunity, "PCN"),
            (Field::State, "STA"),
            (Field::PostalCode, "ZIP"),
            (Field::County, "COI"),
            (Field::Detail, "LOC"),
        ]
        .map(|(field, label)| (field, label.into()))
        .into(),
    }
}

section! {
    /// `[e2.table.request_tags]`.
    RequestTags {
        /// ESMEIdentification.
        esme_id: Tag = 0x80,
        /// PositionRequestType.
        request_type: Tag = 0x81,
        /// EmergencyServicesRoutingKey.
        key: Tag = 0x82,
        /// CallbackNumber.
        callback: Tag = 0x83,
        /// EmergencyServicesRoutingDigits.
        esrd: Tag = 0x84,
    }
}

section! {
    /// `[e2.table.result_tags]`.
    ResultTags {
        /// PositionResult.
        position_result: Tag = 0x80,
        /// PositionInformation.
        position_information: Tag = 0xa1,
        /// GeneralizedTime, inside PositionInformation.
        position_time: Tag = 0x80,
        /// GeographicPosition, inside PositionInformation.
        geographic_position: Tag = 0x81,
        /// PositionSource, inside PositionInformation.
        position_source: Tag = 0x82,
        /// CallbackNumber.
        callback: Tag = 0x82,
        /// EmergencyServicesRoutingDigits.
        esrd: Tag = 0x83,
        /// CompanyID.
        company_id: Tag = 0x88,
        /// LocationDescription.
        location_description: Tag = 0x89,
    }
}

section! {
    /// `[e2.table.request_types]`.
    RequestTypes {
        /// The position at the start of the call.
        initial: u8 = 1,
        /// A fresh position.
        updated: u8 = 2,
        /// A fresh position, or failing that the latest.
        updated_or_last_known: u8 = 3,
        /// The heartbeat.
        test: u8 = 4,
    }
}

section! {
    /// `[e2.table.position_results]`.
    PositionResults {
        /// The position at the start of the call.
        initial: u8 = 1,
        /// A position found later.
        updated: u8 = 2,
        /// The latest position, in place of a fresh one.
        last_known: u8 = 3,
        /// The caller is known, but not the position.
        not_available: u8 = 4,
        /// The answer to a heartbeat.
        test: u8 = 5,
    }
}

section! {
    /// `[e2.table.errors]`.
    Errors {
        /// SystemFailure.
        system_failure: u8 = 1,
        /// UnauthorizedRequest.
        unauthorized_request: u8 = 2,
        /// UnexpectedDataValue.
        unexpected_data_value: u8 = 3,
        /// UnrecognizedKey.
        unrecognized_key: u8 = 4,
    }
}

section! {
    /// `[e2.table.caller_labels]`. An empty label leaves its item out.
    CallerLabels {
        /// The emergency service number.
        esn: String = "ESN".into(),
        /// The class of service.
        class_of_service: String = "CLS".into(),
        /// The subscriber's name.
        name: String = "NAM".into(),
        /// The name of the caller's provider.
        company: String = "CPF".into(),
    }
}

impl Table {
    pub fn operation(&self) -> Operation {
        let code = [self.operation_family, self.operation_specifier];
        Operation { is_national: self.operation_national, code }
    }
}

impl Errors {
    pub fn name(&self, code: u8) -> &'static str {
        let names = [
            (self.system_failure, "SystemFailure"),
            (self.unauthorized_request, "UnauthorizedRequest"),
            (self.unexpected_data_value, "UnexpectedDataValue"),
            (self.unrecognized_key, "UnrecognizedKey"),
        ];
        names.into_iter().find(|entry| entry.0 == code).map_or("unknown error", |entry| entry.1)
    }
}
