//! Telephone audio in WAV files.

use std::fs::File;
use std::io::{self, BufWriter};
use std::path::Path;

use hound::{SampleFormat, WavReader, WavSpec, WavWriter};

const WAV: WavSpec = WavSpec {
    channels: 1,
    sample_rate: 8000,
    bits_per_sample: 16,
    sample_format: SampleFormat::Int,
};

/// Refuses a file that lasts longer than `max_seconds`.
pub fn read(path: &Path, max_seconds: u32) -> io::Result<Vec<i16>> {
    let reader = WavReader::open(path).map_err(io::Error::other)?;
    if reader.spec() != WAV {
        return Err(io::Error::other("convert it to 8 kHz, one channel and 16 bits"));
    }
    if reader.len().div_ceil(WAV.sample_rate) > max_seconds {
        return Err(io::Error::other(format!("cut it to {max_seconds} seconds")));
    }
    reader.into_samples().collect::<Result<_, _>>().map_err(io::Error::other)
}

pub struct Writer(WavWriter<BufWriter<File>>);

impl Writer {
    pub fn create(path: &Path) -> io::Result<Self> {
        WavWriter::create(path, WAV).map(Self).map_err(io::Error::other)
    }

    pub fn seconds(&self) -> u32 {
        self.0.len() / WAV.sample_rate
    }

    /// Leaves the header right, however the program ends.
    pub fn append(&mut self, samples: &[i16]) -> io::Result<()> {
        let written = samples.iter().try_for_each(|&sample| self.0.write_sample(sample));
        written.and_then(|()| self.0.flush()).map_err(io::Error::other)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_is_whole_while_it_is_still_being_written() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("a.wav");
        let mut writer = Writer::create(&path).unwrap();
        writer.append(&[-7; 8000]).unwrap();
        assert_eq!((writer.seconds(), read(&path, 1).unwrap()), (1, vec![-7; 8000]));
        writer.append(&[0]).unwrap();
        assert!(read(&path, 1).is_err());
    }
}
