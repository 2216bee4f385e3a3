//! Records each caller's audio in a file of its own.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::{fs, io};

use super::{Arrival, Event};
use crate::base::Slot;
use crate::bench::wav::Writer;

const MAX_SECONDS: u32 = 3600;

/// The recordings under way.
pub struct Tapes {
    pub folder: PathBuf,
    files: BTreeMap<Slot, Writer>,
}

impl Tapes {
    pub fn open(folder: &Path) -> io::Result<Self> {
        fs::create_dir_all(folder)?;
        Ok(Self { folder: folder.into(), files: BTreeMap::new() })
    }

    pub fn handle(&mut self, event: &Event) -> io::Result<()> {
        match event {
            Event::Arrived(Arrival { seizure, .. }) | Event::Answered(seizure) => {
                let Slot { span, timeslot } = seizure.slot;
                let time = jiff::Timestamp::now().strftime("%Y%m%dT%H%M%S%.3fZ");
                let path = self.folder.join(format!("{time}-{span}-{}.wav", timeslot.0));
                self.files.insert(seizure.slot, Writer::create(&path)?);
            }
            Event::Audio(seizure, samples) => {
                if let Some(file) = self.files.get_mut(&seizure.slot)
                    && file.seconds() < MAX_SECONDS
                {
                    file.append(samples)?;
                }
            }
            Event::Released(seizure, ..) => _ = self.files.remove(&seizure.slot),
            _ => {}
        }
        Ok(())
    }
}
