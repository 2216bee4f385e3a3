//! ANSI TCAP (T1.114) packages and components.

use super::ber::{self, Tag, Tlv};

const MAX_PACKAGE: usize = 4096;

const UNIDIRECTIONAL: Tag = 0xe1;
const QUERY_WITH_PERMISSION: Tag = 0xe2;
const QUERY_WITHOUT_PERMISSION: Tag = 0xe3;
const RESPONSE: Tag = 0xe4;
const CONVERSATION_WITH_PERMISSION: Tag = 0xe5;
const CONVERSATION_WITHOUT_PERMISSION: Tag = 0xe6;
const ABORT: Tag = 0xf6;
const TRANSACTION_ID: Tag = 0xc7;
const ABORT_CAUSE: Tag = 0xd7;
const COMPONENTS: Tag = 0xe8;

const INVOKE_LAST: Tag = 0xe9;
const RESULT_LAST: Tag = 0xea;
const ERROR: Tag = 0xeb;
const REJECT: Tag = 0xec;
const INVOKE_NOT_LAST: Tag = 0xed;
const RESULT_NOT_LAST: Tag = 0xee;
const COMPONENT_IDS: Tag = 0xcf;
const NATIONAL_OPERATION: Tag = 0xd0;
const PRIVATE_OPERATION: Tag = 0xd1;
const NATIONAL_ERROR: Tag = 0xd3;
const PRIVATE_ERROR: Tag = 0xd4;
const PROBLEM: Tag = 0xd5;
const PARAMETER_SET: Tag = 0xf2;

pub type TransactionId = [u8; 4];

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct AbortCause(pub u8);

impl AbortCause {
    pub const UNKNOWN_PACKAGE_TYPE: Self = Self(1);
    pub const INCORRECT_TRANSACTION_PORTION: Self = Self(2);
    pub const BADLY_STRUCTURED: Self = Self(3);
    pub const UNASSIGNED_RESPONDING_ID: Self = Self(4);
}

/// Why a component is rejected: type, then specifier.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Problem(pub [u8; 2]);

impl Problem {
    pub const UNKNOWN_COMPONENT: Self = Self([1, 1]);
    pub const INCORRECT_COMPONENT_PORTION: Self = Self([1, 2]);
    pub const BADLY_STRUCTURED: Self = Self([1, 3]);
    pub const UNKNOWN_OPERATION: Self = Self([2, 2]);
    pub const INCORRECT_PARAMETER: Self = Self([2, 3]);
    pub const UNEXPECTED_RESULT: Self = Self([3, 1]);
    pub const UNEXPECTED_ERROR: Self = Self([4, 1]);
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Operation {
    pub is_national: bool,
    /// Family, then specifier.
    pub code: [u8; 2],
}

#[derive(Debug, PartialEq)]
pub enum Package {
    Query { id: TransactionId, components: Vec<Component> },
    Response { id: TransactionId, components: Vec<Component> },
    Abort { id: Option<TransactionId>, cause: Option<AbortCause> },
}

/// `parameters` is the content of the parameter set or sequence.
#[derive(Debug, PartialEq)]
pub enum Component {
    Invoke {
        id: Option<u8>,
        operation: Operation,
        parameters: Vec<u8>,
    },
    Result {
        id: Option<u8>,
        parameters: Vec<u8>,
    },
    Error {
        id: Option<u8>,
        code: u8,
    },
    Reject {
        id: Option<u8>,
        problem: Problem,
    },
    /// Arrived unreadable. On the way out it is the reject that says so.
    Faulty {
        id: Option<u8>,
        problem: Problem,
    },
}

/// A package that cannot be used.
#[derive(Debug, PartialEq)]
pub enum Fault {
    /// The sender is waiting, and is owed an abort.
    Abort(Option<TransactionId>, AbortCause),
    /// The sender expects nothing back.
    Discard,
}

/// The stream holds something other than a package of a tolerable size.
#[derive(Debug, PartialEq, thiserror::Error)]
#[error("the stream does not hold TCAP packages")]
pub struct LostFraming;

/// The length of the first package on a stream, once all of it has arrived.
pub fn frame(stream: &[u8]) -> Result<Option<usize>, LostFraming> {
    // Every package type is private and constructed.
    if stream.first().is_some_and(|&first| first < 0xe0) {
        return Err(LostFraming);
    }
    match ber::split(stream, MAX_PACKAGE) {
        Ok((_, rest)) => Ok(Some(stream.len() - rest.len())),
        Err(ber::Error::Incomplete) => Ok(None),
        Err(ber::Error::Malformed) => Err(LostFraming),
    }
}

impl Package {
    pub fn parse(octets: &[u8]) -> Result<Self, Fault> {
        let (package, _) = ber::split(octets, MAX_PACKAGE).map_err(|_| Fault::Discard)?;
        let ids = ber::split(package.value, MAX_PACKAGE).ok().map(|(first, _)| first);
        let ids = ids.filter(|ids| ids.tag == TRANSACTION_ID).map_or(&[][..], |ids| ids.value);
        let id = ids.first_chunk().copied();
        let abort = |cause| Fault::Abort(id, cause);
        let portions = ber::elements(package.value);
        match package.tag {
            QUERY_WITH_PERMISSION | QUERY_WITHOUT_PERMISSION => {
                let portions = portions.ok_or(abort(AbortCause::BADLY_STRUCTURED))?;
                let id = id.filter(|_| ids.len() == 4);
                Ok(Self::Query {
                    id: id.ok_or(abort(AbortCause::INCORRECT_TRANSACTION_PORTION))?,
                    components: parse_components(&portions),
                })
            }
            RESPONSE => {
                let (id, portions) = id.zip(portions).ok_or(Fault::Discard)?;
                Ok(Self::Response { id, components: parse_components(&portions) })
            }
            ABORT => {
                let cause =
                    portions.and_then(|portions| ber::find(&portions, ABORT_CAUSE)?.first());
                Ok(Self::Abort { id, cause: cause.copied().map(AbortCause) })
            }
            UNIDIRECTIONAL => Err(Fault::Discard),
            // Every transaction ends with its first answer, so there is none to continue.
            CONVERSATION_WITH_PERMISSION | CONVERSATION_WITHOUT_PERMISSION => {
                Err(abort(AbortCause::UNASSIGNED_RESPONDING_ID))
            }
            _ => Err(abort(AbortCause::UNKNOWN_PACKAGE_TYPE)),
        }
    }

    /// `parameters_tag` wraps the parameters of invokes and results.
    pub fn emit(&self, parameters_tag: Tag) -> Vec<u8> {
        let sequence = |components: &[Component]| {
            let octets = components.iter().flat_map(|component| component.emit(parameters_tag));
            ber::emit(COMPONENTS, &octets.collect::<Vec<_>>())
        };
        let (tag, id, rest) = match self {
            Self::Query { id, components } => {
                (QUERY_WITH_PERMISSION, Some(id), sequence(components))
            }
            Self::Response { id, components } => (RESPONSE, Some(id), sequence(components)),
            Self::Abort { id, cause } => {
                let cause = cause.map(|cause| ber::emit(ABORT_CAUSE, &[cause.0]));
                (ABORT, id.as_ref(), cause.unwrap_or_default())
            }
        };
        let id = ber::emit(TRANSACTION_ID, id.map_or(&[], |id| id));
        ber::emit(tag, &[id, rest].concat())
    }
}

fn parse_components(portions: &[Tlv]) -> Vec<Component> {
    match ber::elements(ber::find(portions, COMPONENTS).unwrap_or_default()) {
        Some(components) => components.into_iter().map(Component::parse).collect(),
        None => vec![Component::Faulty { id: None, problem: Problem::BADLY_STRUCTURED }],
    }
}

impl Component {
    fn parse(component: Tlv) -> Self {
        let Some(parts) = ber::elements(component.value) else {
            return Self::Faulty { id: None, problem: Problem::BADLY_STRUCTURED };
        };
        let find = |tag| ber::find(&parts, tag);
        let id = find(COMPONENT_IDS).and_then(|ids| ids.first().copied());
        // Peers differ on the tag, but the parameters are a component's only constructed part.
        let parameters = parts.iter().find(|part| part.is_constructed);
        let parameters = parameters.map(|part| part.value.to_vec()).unwrap_or_default();
        let parsed = match component.tag {
            INVOKE_LAST | INVOKE_NOT_LAST => {
                let national = find(NATIONAL_OPERATION);
                let code =
                    national.or(find(PRIVATE_OPERATION)).and_then(|code| code.try_into().ok());
                code.map(|code| {
                    let operation = Operation { is_national: national.is_some(), code };
                    Self::Invoke { id, operation, parameters }
                })
            }
            RESULT_LAST | RESULT_NOT_LAST => Some(Self::Result { id, parameters }),
            ERROR => {
                let code = find(PRIVATE_ERROR).or(find(NATIONAL_ERROR)).and_then(<[u8]>::first);
                code.map(|&code| Self::Error { id, code })
            }
            REJECT => {
                let problem = find(PROBLEM).and_then(|problem| problem.try_into().ok());
                Some(Self::Reject { id, problem: Problem(problem.unwrap_or_default()) })
            }
            _ => Some(Self::Faulty { id, problem: Problem::UNKNOWN_COMPONENT }),
        };
        parsed.unwrap_or(Self::Faulty { id, problem: Problem::INCORRECT_COMPONENT_PORTION })
    }

    fn emit(&self, parameters_tag: Tag) -> Vec<u8> {
        let none = || ber::emit(PARAMETER_SET, &[]);
        let (tag, id, code, parameters) = match self {
            Self::Invoke { id, operation, parameters } => {
                let tag =
                    if operation.is_national { NATIONAL_OPERATION } else { PRIVATE_OPERATION };
                let code = ber::emit(tag, &operation.code);
                (INVOKE_LAST, id, code, ber::emit(parameters_tag, parameters))
            }
            Self::Result { id, parameters } => {
                (RESULT_LAST, id, Vec::new(), ber::emit(parameters_tag, parameters))
            }
            Self::Error { id, code } => (ERROR, id, ber::emit(PRIVATE_ERROR, &[*code]), none()),
            Self::Reject { id, problem } | Self::Faulty { id, problem } => {
                (REJECT, id, ber::emit(PROBLEM, &problem.0), none())
            }
        };
        ber::emit(tag, &[ber::emit(COMPONENT_IDS, id.as_slice()), code, parameters].concat())
    }
}
