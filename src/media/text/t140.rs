//! Octets to characters: UTF-8 that may be split anywhere, less T.140's control sequences.

use super::MISSING;

/// The longest control sequence, so that an unfinished one cannot swallow the conversation.
const MAX_SEQUENCE: u8 = 32;

#[derive(Clone, Copy, Default)]
enum State {
    #[default]
    Text,
    Escape,
    /// After CSI, as in a change of colour.
    Parameters,
    /// Between SOS and ST.
    String,
}

#[derive(Default)]
pub struct Decoder {
    partial: [u8; 4],
    filled: usize,
    state: State,
    skipped: u8,
}

impl Decoder {
    pub fn push(&mut self, octet: u8, emit: &mut impl FnMut(char)) {
        self.partial[self.filled] = octet;
        self.filled += 1;
        match str::from_utf8(&self.partial[..self.filled]).map(|text| text.chars().next()) {
            Ok(character) => {
                self.filled = 0;
                character.into_iter().filter(|&character| self.is_text(character)).for_each(emit);
            }
            Err(error) if error.error_len().is_none() => {}
            Err(_) => {
                emit(MISSING);
                // The octet that broke a character may begin the next.
                if std::mem::take(&mut self.filled) > 1 {
                    self.push(octet, emit);
                }
            }
        }
    }

    fn is_text(&mut self, character: char) -> bool {
        let (state, text) = match (self.state, character) {
            (State::Text, '\x1b') => (State::Escape, false),
            (State::Text, '\u{9b}') | (State::Escape, '[') => (State::Parameters, false),
            (State::Text, '\u{98}') => (State::String, false),
            (State::Text, _) => (State::Text, character != '\u{feff}'),
            _ if self.skipped >= MAX_SEQUENCE => (State::Text, true),
            (State::Parameters, '0'..='?') => (State::Parameters, false),
            (State::String, '\u{9c}') | (State::Escape | State::Parameters, _) => {
                (State::Text, false)
            }
            (State::String, _) => (State::String, false),
        };
        self.skipped = if matches!(state, State::Text) { 0 } else { self.skipped + 1 };
        self.state = state;
        text
    }
}
