//! `esgw bench ali`.

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use serde_json::{Value, json};
use url::Url;

use super::Target;
use crate::ali::{Credentials, Found, Password, Question, Subject, e2};
use crate::base::{Digits, Key, Number, TlsFiles};
use crate::bench::ali::Answer;
use crate::bench::ali::enquiry::{Enquiry, Interface, Transcript};
use crate::bench::decode::{self, Decoding, Layout, hex};
use crate::cli::Failure;
use crate::cli::output::{self, Table, plain, print, say};
use crate::config::Config;
use crate::io::tls::Tls;
use crate::ss7::Variant;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    target: Target,
    /// The ESQK or ESRK
    #[arg(required_unless_present_any = ["callback", "held", "decode"])]
    key: Option<Key>,
    /// Ask by the caller's number
    #[arg(long, conflicts_with = "key")]
    callback: Option<Number>,
    /// The routing digits that go with --callback
    #[arg(long, requires = "callback")]
    esrd: Option<Digits>,
    /// Ask this E2 server [default: the configuration's E2 and MLP]
    #[arg(long, value_name = "ADDRESS")]
    e2: Option<SocketAddr>,
    /// Ask this MLP server
    #[arg(long, value_name = "URL")]
    mlp: Option<Url>,
    /// Ask this HELD server, or this location reference
    #[arg(long, value_name = "URL")]
    held: Option<Url>,
    /// Ask on a serial ALI link, over TCP or on a port
    #[arg(long, value_name = "ADDRESS|DEVICE")]
    serial: Option<String>,
    /// The port's speed [default: that of the first [[serial_ali]], or 1200]
    #[arg(long, requires = "serial")]
    baud: Option<u32>,
    /// Ask for a fresh position
    #[arg(long)]
    update: bool,
    /// The ESME identification or MLP client
    #[arg(long, default_value = "BENCH")]
    id: String,
    /// The MLP client's password
    #[arg(long)]
    password: Option<String>,
    /// Use TLS, and trust the authorities in this PEM file
    #[arg(long, value_name = "FILE")]
    ca: Option<PathBuf>,
    /// How long to wait for each answer
    #[arg(long, default_value = "10s", value_parser = crate::base::wait::parse)]
    timeout: Duration,
    /// Show the messages even when asking the configuration's servers
    #[arg(long)]
    verbose: bool,
    /// Print a line of JSON for each query
    #[arg(long)]
    json: bool,
    /// Send nothing, and explain this E2 package or ISUP message; "-" reads standard input
    #[arg(long, value_name = "HEX", conflicts_with_all = ["key", "callback", "e2", "mlp", "held", "serial"])]
    decode: Option<String>,
    /// What the octets are [default: guessed]
    #[arg(long = "as", requires = "decode")]
    layout: Option<Layout>,
    /// Read ISUP as ITU and not ANSI
    #[arg(long, requires = "decode")]
    itu: bool,
}

pub async fn run(arguments: Arguments) -> Result<(), Failure> {
    let config = arguments.target.load()?;
    let enquiry = arguments.enquiry(&config)?;
    if let Some(text) = &arguments.decode {
        return explain(text, &arguments, &enquiry.table);
    }
    let named = arguments.interfaces();
    let is_verbose = arguments.verbose || !named.is_empty();
    let interfaces =
        if named.is_empty() { configured(&config, enquiry.tls.is_some())? } else { named };
    let mut verdict = Ok(());
    for interface in &interfaces {
        let name = interface.name();
        let transcript = enquiry.ask(interface).await.ok_or_else(|| {
            Failure::Usage(format!("{name} needs a key or a --callback that it can carry"))
        })?;
        let is_e2 = matches!(interface, Interface::E2(_));
        let messages = [("request", &transcript.request), ("response", &transcript.response)];
        let messages = messages.map(|(role, octets)| {
            let decode = || decode::decode(octets, Layout::E2, &enquiry.table, Variant::Ansi);
            (role, octets, is_e2.then(decode))
        });
        if arguments.json {
            let mut object = summarise(name, &transcript);
            for (role, octets, decoding) in messages {
                let text = (!is_e2).then(|| String::from_utf8_lossy(octets));
                object[role] =
                    json!({"hex": hex::spaced(octets), "text": text, "decoding": decoding});
            }
            say!("{object}")?;
        } else {
            for (role, octets, decoding) in
                messages.iter().filter(|it| is_verbose && !it.1.is_empty())
            {
                say!("{name} {role}, {} octets", octets.len())?;
                show_message(octets, decoding.as_ref())?;
            }
            show_outcome(name, &transcript, is_verbose)?;
        }
        // A server that does not know the key has still answered properly.
        match transcript.outcome {
            Ok(Ok(_)) => {}
            Ok(Err(refusal)) if refusal.unknown_key => {}
            _ => verdict = Err(Failure::Shown),
        }
    }
    verdict
}

impl Arguments {
    fn enquiry(&self, config: &Config) -> Result<Enquiry, Failure> {
        let by_callback = self.callback.map(|number| Subject::Callback { number, esrd: self.esrd });
        let credentials =
            Credentials { id: self.id.clone(), password: self.password.clone().map(Password) };
        let ask = |subject| Question { subject, wants_update: self.update, credentials };
        let mut serial = config.serial_links.first().cloned().unwrap_or_default();
        serial.baud = self.baud.unwrap_or(serial.baud);
        let trust = |ca| {
            Tls::load(&TlsFiles { ca: Some(ca), certificate: None, key: None, client_ca: None })
        };
        Ok(Enquiry {
            question: self.key.map(Subject::Key).or(by_callback).map(ask),
            table: config.e2.as_ref().map(|e2| e2.table.clone()).unwrap_or_default(),
            serial,
            tls: self.ca.clone().map(trust).transpose().map_err(Failure::other)?,
            patience: self.timeout,
        })
    }

    fn interfaces(&self) -> Vec<Interface> {
        let serial = |end: &String| {
            end.parse().map_or(Interface::SerialPort(end.into()), Interface::SerialLink)
        };
        let named = [
            self.e2.map(Interface::E2),
            self.mlp.clone().map(Interface::Mlp),
            self.held.clone().map(Interface::Held),
            self.serial.as_ref().map(serial),
        ];
        named.into_iter().flatten().collect()
    }
}

fn configured(config: &Config, is_secure: bool) -> Result<Vec<Interface>, Failure> {
    let scheme = if is_secure { "https" } else { "http" };
    let mlp = config.mlp.as_ref().map(|mlp| Url::parse(&format!("{scheme}://{}/", mlp.listen)));
    let mlp = mlp.transpose().map_err(Failure::other)?.map(Interface::Mlp);
    let both: Vec<_> = config.e2.iter().map(|e2| Interface::E2(e2.listen)).chain(mlp).collect();
    if both.is_empty() {
        return Err(Failure::Usage("the configuration has neither [e2] nor [mlp]".into()));
    }
    Ok(both)
}

fn explain(text: &str, arguments: &Arguments, table: &e2::Table) -> Result<(), Failure> {
    let text = if text == "-" { io::read_to_string(io::stdin())? } else { text.into() };
    let octets = hex::parse(&text).map_err(Failure::Usage)?;
    let variant = if arguments.itu { Variant::Itu } else { Variant::Ansi };
    let decoding = match arguments.layout {
        Some(layout) => decode::decode(&octets, layout, table, variant),
        None => decode::guess(&octets, table, variant),
    };
    if arguments.json {
        say!("{}", json!(decoding))?;
    } else {
        let what = match decoding.layout {
            Layout::E2 => "E2 package",
            Layout::Sio => "ISUP from the SIO",
            Layout::Cic => "ISUP from the CIC",
        };
        say!("{what}, {} octets", octets.len())?;
        show_message(&octets, Some(&decoding))?;
    }
    decoding.fault.map_or(Ok(()), |_| Err(Failure::Shown))
}

fn show_message(octets: &[u8], decoding: Option<&Decoding>) -> io::Result<()> {
    if !octets.trim_ascii_start().starts_with(b"<") || decoding.is_some() {
        print(hex::dump(octets))?;
    }
    let Some(Decoding { layout, fields, fault }) = decoding else {
        let text = String::from_utf8_lossy(octets);
        let mut lines = text.split(['\r', '\n']).map(plain).filter(|line| !line.trim().is_empty());
        lines.try_for_each(|line| say!("  {}", line.trim_end()))?;
        return say!("");
    };
    let rows = fields.iter().map(|field| {
        let name = "  ".repeat(field.depth) + field.name;
        let setting = field.setting.clone().unwrap_or_default();
        [format!("{:04x}", field.offset), field.tag.clone(), name, setting, field.value.clone()]
    });
    let setting = if *layout == Layout::E2 { "[e2.table]" } else { "" };
    print(Table::new(["OFFSET", "TAG", "NAME", setting, "VALUE"], rows))?;
    if let Some(fault) = fault {
        say!("stops making sense at offset {:04x}: {}", fault.offset, fault.reason)?;
    }
    say!("")
}

fn show_outcome(name: &str, transcript: &Transcript, is_verbose: bool) -> io::Result<()> {
    let line = match &transcript.outcome {
        Ok(Ok(found)) => Answer::from(found.clone()).to_string(),
        Ok(Err(refusal)) => refusal.text.clone(),
        Err(error) => error.to_string(),
    };
    say!("{:4} {}", format!("{name}:"), plain(&line))?;
    if let (Ok(Ok(found)), true) = (&transcript.outcome, is_verbose) {
        for (item, value) in items(found).iter().filter(|(_, value)| !value.is_null()) {
            say!("  {item:17}{}", output::text(value))?;
        }
    }
    Ok(())
}

fn summarise(name: &str, transcript: &Transcript) -> Value {
    let (answer, error) = match &transcript.outcome {
        Ok(Ok(found)) => (items(found).into_iter().collect(), None),
        Ok(Err(refusal)) => (Value::Null, Some(refusal.text.clone())),
        Err(error) => (Value::Null, Some(error.to_string())),
    };
    json!({"interface": name, "answer": answer, "error": error})
}

fn items(found: &Found) -> [(&'static str, Value); 13] {
    let Answer { callback, position, radius, civic, .. } = found.clone().into();
    let location = found.location.clone().unwrap_or_default();
    [
        ("callback", json!(callback)),
        ("esrd", json!(found.esrd)),
        ("position", json!(position)),
        ("radius", json!(radius)),
        ("confidence", json!(location.confidence)),
        ("method", json!(location.method)),
        ("time", json!(location.timestamp)),
        ("civic", json!(civic)),
        ("esn", json!(found.esn)),
        ("class_of_service", json!(found.class_of_service)),
        ("name", json!(found.details.name)),
        ("provider", json!(found.details.provider)),
        ("company_id", json!(found.details.company_id)),
    ]
}
