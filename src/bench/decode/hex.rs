//! Octets as people paste and read them.

const ROW: usize = 16;
const MAX_OCTETS: usize = 8192;

/// Reads plain hexadecimal, or a dump with offsets as Wireshark, tcpdump, xxd and hexdump write it.
pub fn parse(text: &str) -> Result<Vec<u8>, String> {
    let is_dump = match text.split_whitespace().collect::<Vec<_>>()[..] {
        [offset, next, ..] => {
            let digits = offset.trim_start_matches("0x").trim_end_matches(':');
            let is_offset = digits.len() >= 4 && digits.starts_with("00") && digits.ends_with('0');
            is_offset && !digits.contains(':') && (offset.ends_with(':') || next.len() == 2)
        }
        _ => false,
    };
    let mut octets = Vec::new();
    for line in text.lines() {
        let (line, most) = if is_dump { (columns(line), ROW) } else { (line, usize::MAX) };
        let start = octets.len();
        for word in line.split([' ', '\t', ':', ',', '-']) {
            if octets.len() - start < most {
                octets.extend(word_octets(word).ok_or_else(|| {
                    format!("\"{}\" is not pairs of hexadecimal digits", word.escape_debug())
                })?);
            }
        }
    }
    let fits = (1..=MAX_OCTETS).contains(&octets.len());
    fits.then_some(octets).ok_or_else(|| format!("give 1 to {MAX_OCTETS} octets"))
}

/// A dump's line without its offset and its characters.
fn columns(line: &str) -> &str {
    let (offset, rest) = line.trim().split_once([' ', '\t']).unwrap_or_default();
    let gap = if offset.ends_with(':') { "  " } else { "   " };
    rest.trim_start().split(gap).next().unwrap_or_default()
}

fn word_octets(word: &str) -> Option<Vec<u8>> {
    let digits = word.to_ascii_lowercase().replace("0x", "").replace("\\x", "");
    let digit = |octet: u8| char::from(octet).to_digit(16);
    let octet = |pair: &[u8]| Some((digit(pair[0])? << 4 | digit(*pair.get(1)?)?) as u8);
    digits.as_bytes().chunks(2).map(octet).collect()
}

pub fn spaced(octets: &[u8]) -> String {
    octets.iter().map(|octet| format!("{octet:02x}")).collect::<Vec<_>>().join(" ")
}

/// Lines that `parse` and text2pcap can read.
pub fn dump(octets: &[u8]) -> String {
    let shown = |&octet: &u8| if octet.is_ascii_graphic() { char::from(octet) } else { '.' };
    let line = |(index, row): (usize, &[u8])| {
        let characters: String = row.iter().map(shown).collect();
        format!("{:04x}  {:47}   {characters}\n", index * ROW, spaced(row))
    };
    octets.chunks(ROW).enumerate().map(line).collect()
}
