//! The five-bit codes, their two shifts, and what stands in for the rest of Unicode.

const BACKSPACE: char = '\x08';
/// Stands for text that was lost or has no code.
const UNKNOWN: char = '\'';

const FIGS: u8 = 0x1b;
const LTRS: u8 = 0x1f;
const LETTERS: &[u8; 32] = b"\x08E\nA SIU\rDRJNFCKTZLWHYPQOBG\0MXV\0";
const FIGURES: &[u8; 32] = b"\x083\n- -87\r$4',!:(5\")2=6019?+\0./;\0";
/// The most characters sent without a shift code, which bounds the damage of a misread one.
const SHIFT_EVERY: u8 = 72;

/// The nearest character that a TTY has, or `None` for one that takes no room on a screen.
pub fn spell(character: char) -> Option<char> {
    Some(match character.to_uppercase().next()? {
        kept @ (BACKSPACE | '\r' | '\n') => kept,
        '\t' | '_' | '~' | '\u{a0}' | '\u{2000}'..='\u{200a}' | '\u{202f}' => ' ',
        '\0'..='\x1f' | '\x7f'..='\u{9f}' | '\u{300}'..='\u{36f}' => return None,
        '\u{200b}'..='\u{200f}' | '\u{fe00}'..='\u{fe0f}' | '\u{feff}' => return None,
        '@' => 'X',
        '#' => '$',
        '%' | '\\' => '/',
        '&' => '+',
        '*' | '…' => '.',
        '<' | '[' | '{' => '(',
        '>' | ']' | '}' => ')',
        '|' | '¡' => '!',
        '¿' => '?',
        '“' | '”' => '"',
        '\u{2010}'..='\u{2015}' => '-',
        'À'..='Æ' => 'A',
        'Ç' => 'C',
        'È'..='Ë' => 'E',
        'Ì'..='Ï' => 'I',
        'Ñ' => 'N',
        'Ò'..='Ö' | 'Ø' | 'Œ' => 'O',
        'Ù'..='Ü' => 'U',
        'Ý' | 'Ÿ' => 'Y',
        other if code(LETTERS, other).or(code(FIGURES, other)).is_some() => other,
        _ => UNKNOWN,
    })
}

/// The hyphen has two codes, of which the higher rings the bell on some machines.
fn code(table: &[u8; 32], character: char) -> Option<u8> {
    table.iter().position(|&entry| char::from(entry) == character).map(|code| code as u8)
}

#[derive(Clone, Debug, Default)]
pub struct Encoder {
    /// The shift that every kind of receiver is in, if they agree.
    shift: Option<u8>,
    since_shift: u8,
}

impl Encoder {
    /// A shift code if one is due, and the character's own.
    pub fn encode(&mut self, character: char) -> (Option<u8>, u8) {
        let (shift, code) = match (code(LETTERS, character), code(FIGURES, character)) {
            (Some(code), Some(_)) => (self.shift.unwrap_or(LTRS), code),
            (Some(code), None) => (LTRS, code),
            (None, Some(code)) => (FIGS, code),
            (None, None) => return self.encode(UNKNOWN),
        };
        let due = self.shift != Some(shift) || self.since_shift >= SHIFT_EVERY;
        self.since_shift = if due { 1 } else { self.since_shift + 1 };
        // After a space some receivers fall back to letters and some do not.
        self.shift = (character != ' ' || shift == LTRS).then_some(shift);
        (due.then_some(shift), code)
    }
}

#[derive(Clone, Debug)]
pub struct Decoder {
    table: &'static [u8; 32],
    unshift_on_space: bool,
}

impl Decoder {
    pub fn new(unshift_on_space: bool) -> Self {
        Self { table: LETTERS, unshift_on_space }
    }

    pub fn decode(&mut self, code: u8) -> Option<char> {
        let character = char::from(*self.table.get(usize::from(code))?);
        if code == FIGS {
            self.table = FIGURES;
        } else if code == LTRS || (character == ' ' && self.unshift_on_space) {
            self.table = LETTERS;
        }
        (character != '\0').then_some(character)
    }
}
