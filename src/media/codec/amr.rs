//! AMR and AMR-WB in the payload formats of RFC 4867.

use codec_core::codecs::amr::{
    AmrCodec, AmrFrameType, AmrMode, AmrPacket, AmrPayloadCodec, AmrPayloadConfig, AmrPayloadFrame,
    AmrVariant,
};
use codec_core::types::{CodecConfig, CodedFrame, FrameKind, VariableRateCodec};

use super::FRAME;
use crate::dsp::resample::{Downsampler, Upsampler};
use crate::sip::sdp::Format;

/// The codec mode request that withdraws any earlier one.
const NO_REQUEST: u8 = 15;

pub struct Amr {
    codec: AmrCodec,
    framing: AmrPayloadCodec,
    /// AMR-WB only.
    resamplers: Option<(Downsampler, Upsampler)>,
    /// Bit n allows mode n. Never empty.
    modes: u16,
    /// The mode that the encoder moves toward.
    wanted: u8,
    /// The mode of the last speech received, which frames without speech continue.
    heard: u8,
}

impl Amr {
    pub fn new(variant: AmrVariant, format: Format) -> Option<Self> {
        let all = (1 << variant.speech_mode_count()) - 1;
        let modes = match format.modes & all {
            0 => all,
            modes => modes,
        };
        let (mut config, resamplers) = match variant {
            AmrVariant::NarrowBand => (CodecConfig::amr_nb(), None),
            AmrVariant::WideBand => (CodecConfig::amr_wb(), Some(Default::default())),
        };
        config.parameters.amr.mode_set = modes;
        // The strictest pace that a peer can ask for, which therefore suits them all.
        config.parameters.amr.mode_change_period = 2;
        config.parameters.amr.mode_change_neighbor = true;
        let framing = match format.octet_aligned {
            true => AmrPayloadConfig::octet_aligned(variant),
            false => AmrPayloadConfig::bandwidth_efficient(variant),
        };
        Some(Self {
            codec: AmrCodec::new(&config).ok()?,
            framing: AmrPayloadCodec::new(framing).ok()?,
            resamplers,
            modes,
            wanted: modes.ilog2() as u8,
            heard: 0,
        })
    }

    pub fn decode(&mut self, payload: &[u8], out: &mut [i16]) -> Option<usize> {
        let frames = self.framing.unpack(payload).ok()?.frames;
        let out = out.get_mut(..frames.len() * FRAME)?;
        self.obey(payload.first()? >> 4);
        for (frame, out) in frames.into_iter().zip(out.chunks_mut(FRAME)) {
            let kind = match frame.frame_type {
                AmrFrameType::Speech(mode) => {
                    self.heard = mode.index();
                    FrameKind::Speech
                }
                AmrFrameType::Sid(_) => FrameKind::ComfortNoise,
                AmrFrameType::NoData => FrameKind::NoData,
                AmrFrameType::SpeechLost => FrameKind::Lost,
            };
            let AmrPayloadFrame { quality_ok, data, .. } = frame;
            let frame = CodedFrame { kind, mode: self.heard, quality_ok, data };
            let samples = self.codec.decode_frame(&frame).ok()?;
            match &mut self.resamplers {
                Some((down, _)) => down.process(&samples, out),
                None => out.copy_from_slice(samples.get(..FRAME)?),
            }
        }
        Some(out.len())
    }

    /// A request for a mode outside the mode set is ignored (RFC 4867, 4.3.1).
    fn obey(&mut self, request: u8) {
        if request == NO_REQUEST {
            self.wanted = self.modes.ilog2() as u8;
        } else if self.modes & 1 << request != 0 {
            self.wanted = request;
        }
    }

    pub fn encode(&mut self, samples: &[i16], out: &mut [u8]) -> Option<usize> {
        let frames = samples.chunks(FRAME).map(|frame| self.encode_frame(frame));
        let packet =
            AmrPacket { cmr: None, interleaving: None, frames: frames.collect::<Option<_>>()? };
        let payload = self.framing.pack(&packet).ok()?;
        out.get_mut(..payload.len())?.copy_from_slice(&payload);
        Some(payload.len())
    }

    fn encode_frame(&mut self, samples: &[i16]) -> Option<AmrPayloadFrame> {
        let mut wide = [0; 2 * FRAME];
        let samples = match &mut self.resamplers {
            Some((_, up)) => {
                up.process(samples, &mut wide);
                &wide
            }
            None => samples,
        };
        self.codec.set_mode(self.wanted).ok()?;
        let frame = self.codec.encode_frame(samples).ok()?;
        let mode = AmrMode::new(self.codec.variant(), frame.mode).ok()?;
        AmrPayloadFrame::new(AmrFrameType::Speech(mode), true, frame.data).ok()
    }
}
