//! Helpers for the unit tests.

/// Octets from hexadecimal text; white space is ignored.
pub fn hex(text: &str) -> Vec<u8> {
    let nibbles: Vec<u8> = text
        .split_whitespace()
        .flat_map(str::chars)
        .map(|c| c.to_digit(16).unwrap() as u8)
        .collect();
    nibbles.chunks(2).map(|pair| pair[0] << 4 | pair[1]).collect()
}

/// `count` damaged copies of the samples, the same ones for the same seed.
pub fn mutations<'a>(
    seed: u64,
    samples: &'a [&'a [u8]],
    count: usize,
) -> impl Iterator<Item = Vec<u8>> + 'a {
    let mut rng = fastrand::Rng::with_seed(seed);
    (0..count).map(move |_| {
        let mut bytes = samples[rng.usize(..samples.len())].to_vec();
        for _ in 0..rng.usize(1..=4) {
            let at = rng.usize(..=bytes.len());
            let end = rng.usize(at..=bytes.len().min(at + 16));
            match rng.u8(..6) {
                0 => bytes.truncate(at),
                1 => drop(bytes.drain(at..end)),
                2 => bytes.insert(at, rng.u8(..)),
                3 => drop(bytes.splice(at..at, bytes[at..end].to_vec())),
                4 if at < bytes.len() => bytes[at] ^= 1 << rng.u8(..8),
                _ if at < bytes.len() => bytes[at] = [0, 1, 0x7f, 0x80, 0xff, b'9'][rng.usize(..6)],
                _ => {}
            }
        }
        bytes
    })
}
