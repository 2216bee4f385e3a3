//! The layout that all ISUP messages share (Q.763 clause 1): a fixed part, pointers, mandatory
//! variable parameters and optional parameters.

use crate::ss7::Malformed;

/// The name that ends the optional parameters.
const END: u8 = 0;

/// Reads the parts of a message in order, from after its type.
pub struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    pub fn fixed<const N: usize>(&mut self) -> Result<[u8; N], Malformed> {
        let (&octets, rest) = self.0.split_first_chunk().ok_or(Malformed::Truncated)?;
        self.0 = rest;
        Ok(octets)
    }

    pub fn variable(&mut self) -> Result<&'a [u8], Malformed> {
        let target = self.follow()?.ok_or(Malformed::Invalid("pointer"))?;
        let (value, _) = split_value(target).ok_or(Malformed::Truncated)?;
        Ok(value)
    }

    /// Names and values, as far as they are whole: a damaged extra does not cost a call.
    pub fn optional(mut self) -> Result<impl Iterator<Item = (u8, &'a [u8])>, Malformed> {
        let mut rest = self.follow()?.unwrap_or_default();
        Ok(std::iter::from_fn(move || {
            let (&name, tail) = rest.split_first().filter(|&(&name, _)| name != END)?;
            let value;
            (value, rest) = split_value(tail)?;
            Some((name, value))
        }))
    }

    /// What the next pointer points to, counting from itself; `None` if it is zero.
    fn follow(&mut self) -> Result<Option<&'a [u8]>, Malformed> {
        let origin = self.0;
        match self.fixed()? {
            [0] => Ok(None),
            [offset] => origin.get(offset.into()..).map(Some).ok_or(Malformed::Truncated),
        }
    }
}

fn split_value(octets: &[u8]) -> Option<(&[u8], &[u8])> {
    let (&length, rest) = octets.split_first()?;
    rest.split_at_checked(length.into())
}

/// The optional part of a message that may have one but has nothing to put in it.
pub const EMPTY: Option<&[(u8, Vec<u8>)]> = Some(&[]);

/// Lays out a message from after its type. `optional` is `None` if the type has no such part.
pub fn layout(fixed: &[u8], variable: &[&[u8]], optional: Option<&[(u8, Vec<u8>)]>) -> Vec<u8> {
    let mut out = fixed.to_vec();
    let mut pointers = fixed.len()..;
    out.resize(fixed.len() + variable.len() + usize::from(optional.is_some()), 0);
    for (value, pointer) in variable.iter().zip(&mut pointers) {
        out[pointer] = (out.len() - pointer) as u8;
        out.push(value.len() as u8);
        out.extend(*value);
    }
    if let Some(parameters @ [_, ..]) = optional {
        out[pointers.start] = (out.len() - pointers.start) as u8;
        for (name, value) in parameters {
            out.extend([*name, value.len() as u8]);
            out.extend(value);
        }
        out.push(END);
    }
    out
}
