//! Multipart bodies (RFC 2046), as bytes.

use std::hash::{DefaultHasher, Hash, Hasher};

use bytes::Bytes;

use super::Entity;
use super::parse::{next_line, read_entity};
use super::syntax::with_params;

/// Multiparts nested deeper than this are left unopened.
const MAX_DEPTH: usize = 4;
/// Parts beyond these are ignored.
const MAX_PARTS: usize = 64;

/// The Content-Type and body of a `multipart/mixed` that holds these parts.
pub fn emit(parts: &[Entity]) -> (String, Bytes) {
    let parts: Vec<Vec<u8>> = parts.iter().map(emit_part).collect();
    let mut boundary = String::from("esgw-boundary");
    let holds = |part: &[u8], text: &str| part.windows(text.len()).any(|w| w == text.as_bytes());
    let mut hasher = DefaultHasher::new();
    while parts.iter().any(|part| holds(part, &boundary)) {
        // It follows from the parts, so that a caller cannot list every try in advance.
        parts.hash(&mut hasher);
        boundary = format!("esgw-{:016x}", hasher.finish());
    }
    let mut out = Vec::new();
    for part in parts {
        out.extend(format!("--{boundary}\r\n").bytes());
        out.extend(part);
        out.extend(b"\r\n");
    }
    out.extend(format!("--{boundary}--\r\n").bytes());
    (format!("multipart/mixed;boundary={boundary}"), out.into())
}

fn emit_part(part: &Entity) -> Vec<u8> {
    let mut out = Vec::new();
    part.emit_headers(&mut out);
    out.extend(b"\r\n");
    out.extend_from_slice(&part.body);
    out
}

pub(super) fn leaves(entity: &Entity) -> Vec<Entity> {
    let mut root = Entity { fields: Vec::new(), body: entity.body.clone() };
    root.copy_headers(entity, &["Content-Type", "Content-ID", "Content-Disposition"]);
    let mut leaves = Vec::new();
    collect(root, 0, &mut leaves);
    leaves
}

fn collect(entity: Entity, depth: usize, leaves: &mut Vec<Entity>) {
    if entity.body.is_empty() || leaves.len() == MAX_PARTS {
        return;
    }
    let Some(boundary) = boundary(&entity).filter(|_| depth < MAX_DEPTH) else {
        return leaves.push(entity);
    };
    for section in sections(&entity.body, boundary.as_bytes()) {
        collect(read_part(section), depth + 1, leaves);
    }
}

/// Whether the body is a multipart that ends with its closing delimiter.
pub(super) fn is_closed(entity: &Entity) -> bool {
    let body = entity.body.trim_ascii_end();
    boundary(entity).is_some_and(|boundary| body.ends_with(format!("--{boundary}--").as_bytes()))
}

fn boundary(entity: &Entity) -> Option<String> {
    entity.media_type().filter(|media_type| media_type.starts_with("multipart/"))?;
    with_params(entity.header("Content-Type")?).1.get("boundary").map(String::from)
}

/// What lies between the delimiter lines. The closing delimiter may be missing.
fn sections(body: &Bytes, boundary: &[u8]) -> Vec<Bytes> {
    let mut sections = Vec::new();
    let mut start = None;
    let mut rest = &body[..];
    while !rest.is_empty() {
        let at = body.len() - rest.len();
        let line;
        (line, rest) = next_line(rest);
        let after = line.trim_ascii().strip_prefix(b"--").and_then(|l| l.strip_prefix(boundary));
        let Some(after @ (b"" | b"--")) = after else { continue };
        if let Some(section) = start.and_then(|start| body.get(start..at)) {
            // The line break before a delimiter belongs to the delimiter.
            let section = section.strip_suffix(b"\n").unwrap_or(section);
            sections.push(body.slice_ref(section.strip_suffix(b"\r").unwrap_or(section)));
        }
        start = after.is_empty().then_some(body.len() - rest.len());
    }
    sections.extend(start.map(|start| body.slice(start..)));
    sections
}

fn read_part(section: Bytes) -> Entity {
    let (mut part, problem) = read_entity(&section);
    if problem.is_some() && part.body.trim_ascii().is_empty() {
        // The empty line is missing, so the body starts at the first line that is not a MIME header.
        let mut rest = &section[..];
        while rest.get(..8).is_some_and(|start| start.eq_ignore_ascii_case(b"Content-")) {
            rest = next_line(rest).1;
        }
        part.body = section.slice_ref(rest);
    }
    part
}
