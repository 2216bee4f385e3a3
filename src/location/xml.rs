//! Lenient, bounded XML reading, and writing that cannot be escaped from.

use std::borrow::Cow;
use std::fmt::Display;

use quick_xml::escape::escape;
pub use roxmltree::Node;
use roxmltree::{Document, ParsingOptions};

const MAX_BYTES: usize = 256 * 1024;
const MAX_NODES: u32 = 10_000;
const MAX_DEPTH: usize = 32;
/// Bounds attributes and namespace declarations, which cost the parser quadratic time.
const MAX_EQUALS_SIGNS: usize = 2_000;
const MAX_UNDECLARED_PREFIXES: usize = 8;

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Error {
    #[error("the XML document is too large or nested too deeply")]
    Limit,
    /// Holds the place alone: the text around it may be a caller's address.
    #[error("the XML is not well-formed at {0}")]
    Syntax(roxmltree::TextPos),
}

/// Parses a document and hands its root element to `reader`.
pub fn read<T, E: From<Error>>(
    bytes: &[u8],
    reader: impl FnOnce(Node) -> Result<T, E>,
) -> Result<T, E> {
    if bytes.len() > MAX_BYTES {
        return Err(Error::Limit.into());
    }
    let text = decode(bytes);
    let mut text = Cow::from(skip_prolog(&text).trim_end_matches(is_padding));
    if text.matches('=').count() > MAX_EQUALS_SIGNS {
        return Err(Error::Limit.into());
    }
    for _ in 0..=MAX_UNDECLARED_PREFIXES {
        let options = ParsingOptions { nodes_limit: MAX_NODES, ..ParsingOptions::default() };
        let prefix = match Document::parse_with_options(&text, options) {
            Ok(document) if is_too_deep(&document) => break,
            Ok(document) => return reader(document.root_element()),
            Err(roxmltree::Error::UnknownNamespace(prefix, _)) => prefix,
            Err(roxmltree::Error::NodesLimitReached) => break,
            Err(error) => return Err(Error::Syntax(error.pos()).into()),
        };
        let end_of_root_name = text.find([' ', '\t', '\r', '\n', '/', '>']).unwrap_or(0);
        text.to_mut().insert_str(end_of_root_name, &format!(" xmlns:{prefix}='urn:undeclared'"));
    }
    Err(Error::Limit.into())
}

/// A document's text from its root element on, for readers of what is not well-formed.
pub fn content(bytes: &[u8]) -> String {
    skip_prolog(&decode(bytes)).into()
}

fn is_too_deep(document: &Document) -> bool {
    document.descendants().any(|node| node.ancestors().nth(MAX_DEPTH).is_some())
}

fn is_padding(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\u{feff}' | '\0')
}

/// Goes by the bytes and not the declaration, which is often wrong: what is neither UTF-16 nor
/// valid UTF-8 is Latin-1.
fn decode(bytes: &[u8]) -> Cow<'_, str> {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let units: Vec<u16> = bytes.as_chunks().0.iter().copied().map(unit).collect();
        String::from_utf16_lossy(&units).into()
    };
    match bytes {
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(u16::from_be_bytes),
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(u16::from_le_bytes),
        _ => {
            let bytes = bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes);
            let latin1 = |_| bytes.iter().copied().map(char::from).collect();
            str::from_utf8(bytes).map_or_else(latin1, Cow::from)
        }
    }
}

/// Drops everything before the root element. The parser never sees a DOCTYPE, so nothing in one
/// is fetched or expanded.
fn skip_prolog(mut text: &str) -> &str {
    let mut in_subset = false;
    loop {
        text = text.trim_start_matches(is_padding);
        let after = |end| text.split_once(end).map(|(_, rest)| rest);
        let rest = if text.starts_with("<?") {
            after("?>")
        } else if text.starts_with("<!--") {
            after("-->")
        } else if text.starts_with("<!") {
            split_declaration(text).map(|(end, rest)| {
                in_subset |= end == '[';
                rest
            })
        } else if in_subset && text.starts_with('%') {
            after(";")
        } else if in_subset && text.starts_with(']') {
            in_subset = false;
            after(">")
        } else {
            None
        };
        match rest {
            Some(rest) => text = rest,
            None => return text,
        }
    }
}

/// Finds the first `>` or `[` outside quotes, and what follows it.
fn split_declaration(text: &str) -> Option<(char, &str)> {
    let mut chars = text.chars();
    loop {
        match chars.next()? {
            quote @ ('"' | '\'') => _ = chars.find(|&c| c == quote),
            end @ ('>' | '[') => return Some((end, chars.as_str())),
            _ => {}
        }
    }
}

/// Navigation by local name. Real documents put the right elements in the wrong namespace, so
/// readers rely on an element's place instead.
pub trait Element: Sized + Copy {
    fn name(&self) -> &str;
    fn elements(self) -> impl Iterator<Item = Self>;
    /// The first element of this name at any depth.
    fn descendant(self, name: &str) -> Option<Self>;
    /// The text, trimmed, joined across any comments.
    fn value(self) -> String;

    fn is(self, name: &str) -> bool {
        self.name().eq_ignore_ascii_case(name)
    }

    fn all(self, name: &str) -> impl Iterator<Item = Self> {
        self.elements().filter(move |element| element.is(name))
    }

    fn child(self, name: &str) -> Option<Self> {
        self.all(name).next()
    }

    fn value_of(self, name: &str) -> Option<String> {
        self.child(name).map(Self::value)
    }
}

impl Element for Node<'_, '_> {
    fn name(&self) -> &str {
        self.tag_name().name()
    }

    fn elements(self) -> impl Iterator<Item = Self> {
        self.children().filter(Node::is_element)
    }

    fn descendant(self, name: &str) -> Option<Self> {
        self.descendants().find(|node| node.is(name))
    }

    fn value(self) -> String {
        let pieces = self.children().filter(Node::is_text).filter_map(|node| node.text());
        pieces.collect::<String>().trim().into()
    }
}

/// Reads a boolean attribute whose default is false.
pub fn is_true(attribute: Option<&str>) -> bool {
    attribute.is_some_and(|value| matches!(value.trim(), "true" | "1"))
}

/// Takes the layout out of what a [`Writer`] wrote, whose values never hold a line break.
pub fn on_one_line(document: &str) -> String {
    document.lines().map(str::trim_start).collect()
}

type Attributes<'a> = &'a [(&'static str, &'a str)];

/// Writes an indented UTF-8 document. Names are constants; every value is escaped.
pub struct Writer {
    text: String,
    depth: usize,
}

impl Writer {
    pub fn document(
        root: &'static str,
        attributes: Attributes,
        content: impl FnOnce(&mut Self),
    ) -> String {
        Self::document_of(|xml| xml.element(root, attributes, content))
    }

    /// A document whose root element `root` writes.
    pub fn document_of(root: impl FnOnce(&mut Self)) -> String {
        let text = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n".into();
        let mut writer = Self { text, depth: 0 };
        root(&mut writer);
        writer.text
    }

    pub fn element(
        &mut self,
        name: &'static str,
        attributes: Attributes,
        content: impl FnOnce(&mut Self),
    ) {
        self.open(name, attributes);
        self.text.push('\n');
        self.depth += 1;
        content(self);
        self.depth -= 1;
        self.indent();
        self.text.extend(["</", name, ">\n"]);
    }

    /// An element that holds only text.
    pub fn leaf(&mut self, name: &'static str, attributes: Attributes, value: impl Display) {
        self.open(name, attributes);
        self.escaped(&value.to_string());
        self.text.extend(["</", name, ">\n"]);
    }

    fn open(&mut self, name: &str, attributes: Attributes) {
        self.indent();
        self.text.extend(["<", name]);
        for (name, value) in attributes {
            self.text.extend([" ", name, "=\""]);
            self.escaped(value);
            self.text.push('"');
        }
        self.text.push('>');
    }

    fn indent(&mut self) {
        self.text.extend(std::iter::repeat_n("  ", self.depth));
    }

    fn escaped(&mut self, value: &str) {
        // XML has no way to write these, even as references.
        let legal = |c| if c < ' ' || matches!(c, '\u{fffe}' | '\u{ffff}') { ' ' } else { c };
        self.text.extend(escape(value).chars().map(legal));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn value(bytes: impl AsRef<[u8]>) -> Result<String, Error> {
        read(bytes.as_ref(), |root| Ok(root.value()))
    }

    #[test]
    fn reads_every_encoding_and_prolog() {
        let utf16 = |unit: fn(u16) -> [u8; 2]| -> Vec<u8> {
            "\u{feff}<a>Peña</a>".encode_utf16().flat_map(unit).collect()
        };
        for document in [
            utf16(u16::to_le_bytes),
            utf16(u16::to_be_bytes),
            b"<?xml version='1.0' encoding='ISO-8859-1'?><a>Pe\xf1a</a>".into(),
            "\u{feff}\r\n\r\n<?xml version='1.0'?><x:a> Pe<!-- -->ña\n</x:a>\0".into(),
            "<!DOCTYPE a SYSTEM 'a>.dtd' [<!-- it's --><!ENTITY % e SYSTEM \"]>\"> %e;]><a>Peña</a>"
                .into(),
        ] {
            assert_eq!(value(&document).unwrap(), "Peña");
        }
    }

    #[test]
    fn entities_are_never_expanded() {
        let document = "<!DOCTYPE a [<!ENTITY e 'text'>]><a>&e;</a>";
        assert!(matches!(value(document), Err(Error::Syntax(_))));
    }

    #[test]
    fn size_depth_and_node_count_are_limited() {
        let nested = |depth| "<a>".repeat(depth) + &"</a>".repeat(depth);
        let holding = |content: String| format!("<a>{content}</a>");
        for document in [
            nested(40),
            nested(30_000),
            holding("<b/>".repeat(20_000)),
            holding("x".repeat(MAX_BYTES)),
        ] {
            assert_eq!(value(document), Err(Error::Limit));
        }
    }

    #[test]
    fn written_text_stays_text() {
        let text = "</b>&\"\u{1}]]>";
        let document = Writer::document("a", &[("c", text)], |xml| xml.leaf("b", &[], text));
        let value = read(document.as_bytes(), |root| Ok::<_, Error>(root.value_of("b")));
        assert_eq!(value.unwrap().unwrap(), "</b>&\" ]]>");
    }
}
