//! Reads a text file however an editor saved it.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use super::problem::{Problem, line_at};

/// The file as UTF-8 with LF line ends. A file of more than `limit` bytes is refused.
pub fn read(path: &Path, limit: u64) -> Result<String, Problem> {
    let mut bytes = Vec::new();
    let problem = |message: String| Problem::new(path, None, message);
    File::open(path).and_then(|file| file.take(limit + 1).read_to_end(&mut bytes)).map_err(
        |error| problem(format!("cannot be read: {error}; check the path and permissions")),
    )?;
    if bytes.len() as u64 > limit {
        let (size, unit) = if limit < 1 << 20 { (limit, "bytes") } else { (limit >> 20, "MB") };
        return Err(problem(format!("is larger than the limit of {size} {unit}")));
    }
    decode(bytes).map_err(|line| {
        Problem::new(path, Some(line), "is neither UTF-8 nor UTF-16; save the file as UTF-8")
    })
}

/// On failure, the line of the first byte that makes no sense.
pub fn decode(bytes: Vec<u8>) -> Result<String, usize> {
    // Without a byte-order mark, UTF-16 shows in the zero half of its first character.
    let mut text = match bytes[..] {
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => utf16(&bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => utf16(&bytes, u16::from_be_bytes)?,
        _ => String::from_utf8(bytes).map_err(|error| {
            line_at(&String::from_utf8_lossy(error.as_bytes()), error.utf8_error().valid_up_to())
        })?,
    };
    if text.starts_with('\u{feff}') {
        text.remove(0);
    }
    if text.contains('\r') {
        text = text.replace("\r\n", "\n").replace('\r', "\n");
    }
    Ok(text)
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, usize> {
    let mut text = String::new();
    for character in char::decode_utf16(bytes.as_chunks().0.iter().copied().map(unit)) {
        text.push(character.map_err(|_| line_at(&text, text.len()))?);
    }
    Ok(text)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn windows_encodings_read_like_plain_utf8() {
        let saved = "\u{feff}a = \"é\"\r\nb = 2\r\n";
        let little = saved.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
        let big = saved.encode_utf16().flat_map(u16::to_be_bytes).collect::<Vec<_>>();
        for bytes in [saved.into(), little[2..].to_vec(), big[2..].to_vec(), little, big] {
            assert_eq!(decode(bytes).unwrap(), "a = \"é\"\nb = 2\n");
        }
    }

    #[test]
    fn a_small_limit_is_given_in_bytes() {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(file.path(), "12345").unwrap();
        assert_eq!(
            read(file.path(), 4).unwrap_err().message,
            "is larger than the limit of 4 bytes"
        );
    }

    #[test]
    fn a_legacy_code_page_is_refused_at_its_line() {
        assert_eq!(decode(b"a = 1\nb = \"\xe9\"\n".to_vec()), Err(2));
    }
}
