//! `lines`: any sketch that prints an RSSI for each packet. It is only listened to.

use std::sync::LazyLock;
use std::time::Duration;

use regex_lite::Regex;
use tidelab_models::time::AgentTime;
use tidelab_node::settings;
use tidelab_proto::host::agent::{Identity, PortOptions, Reading};
use tidelab_proto::host::link;
use tidelab_proto::link::{Config, Mode};

use super::{Driver, Family, Flight, Kind, Output, Report};

pub static KIND: Kind = Kind {
    name: "lines",
    device: "sketch",
    baud: BAUDS[0],
    models: &[],
    family: Family::Lines,
    new: || Box::<Lines>::default(),
    objection: |_, size, _| {
        (size > 0).then(|| "a sketch only listens, so it cannot take part in `ping`".into())
    },
    flight: |radio, size| Flight::at_once(radio.modulation.airtime(size)),
};

/// These rates are tried in turn while only noise comes. 1200 is left out, since it sends some
/// boards into their bootloader.
const BAUDS: [u32; 5] = [115_200, 9600, 57_600, 38_400, 19_200];
/// Our emulated sketch prints this.
pub const EMULATED: &str = "tidelab-emulated";
const NOISE_TO_MOVE_ON: usize = 12;
const LONGEST_LINE: usize = 1024;
/// An SNR on a line of its own belongs to an RSSI this shortly before it.
const SNR_FOLLOWS: Duration = Duration::from_millis(150);

macro_rules! pattern {
    ($name:ident, $text:literal) => {
        static $name: LazyLock<Regex> =
            LazyLock::new(|| Regex::new($text).expect("the tests compile it"));
    };
}

pattern!(
    RSSI,
    r#"(?i)rssi(?:\s*[(\[]dbm?[)\]]|_?dbm|value| of| is)?["\s:=]*(-?\d+(?:\.\d+)?)"#
);
pattern!(
    SNR,
    r#"(?i)snr(?:\s*[(\[]db[)\]]|_?db)?["\s:=]*(-?\d+(?:\.\d+)?)"#
);
pattern!(COUNTER, r"(?i)packet '[a-z #:]*(\d+)'");
// This matches a packet's own text, and figures that are only named like errors.
pattern!(
    HARMLESS,
    r"(?i)'[^']*'|crc[\s:=_]*(?:ok|on|pass\w*|good)|freq\w*[\s._]*err\w*"
);
pattern!(
    TROUBLE,
    r"(?i)error|\berr\b|fail|\bcrc\b|time ?out|invalid|corrupt|noise|no packet"
);

/// Compiles a user's pattern for the lines of a sketch. The error says why it cannot be used.
pub fn compile(pattern: &str) -> Result<Regex, String> {
    let regex =
        Regex::new(pattern).map_err(|cause| format!("it is no regular expression: {cause}"))?;
    let names: Vec<&str> = regex.capture_names().flatten().collect();
    let is_known = |name: &&str| ["rssi", "snr", "seq"].contains(name);
    if !names.contains(&"rssi") || !names.iter().all(is_known) {
        return Err(
            "it needs a group named rssi, as in (?<rssi>-?\\d+), and may have snr and seq".into(),
        );
    }
    Ok(regex)
}

fn figure<T: std::str::FromStr>(regex: &Regex, line: &str) -> Option<T> {
    regex.captures(line)?.get(1)?.as_str().parse().ok()
}

/// Reads the SNR from a line that follows one with an RSSI.
pub fn snr(line: &str) -> Option<f32> {
    figure(&SNR, line)
}

/// Reads a packet's signal from a line. Returns `None` for a line that is about no packet.
pub fn read(line: &str, pattern: Option<&Regex>) -> Option<Reading> {
    let (rssi, snr, seq) = match pattern {
        Some(pattern) => {
            // The text that the pattern matches is trusted. The rest may still report an error.
            let groups = pattern.captures(line).filter(|_| {
                !TROUBLE.is_match(&HARMLESS.replace_all(&pattern.replace(line, " "), " "))
            })?;
            let group = |name| groups.name(name).map_or("", |group| group.as_str().trim());
            (
                group("rssi").parse().ok(),
                group("snr").parse().ok(),
                group("seq").parse().ok(),
            )
        }
        None => {
            let own = HARMLESS.replace_all(line, " ");
            (
                figure(&RSSI, &own).filter(|_| !TROUBLE.is_match(&own)),
                figure(&SNR, &own),
                figure(&COUNTER, line),
            )
        }
    };
    let signal = Some(link::Signal {
        rssi_dbm: Some(rssi.filter(|rssi: &f32| rssi.is_finite())?),
        snr_db: snr,
    });
    Some(Reading {
        source: None,
        seq,
        signal,
        line: line.into(),
    })
}

#[derive(Default)]
struct Lines {
    pattern: Option<Regex>,
    /// The rate is given, or has brought a reading.
    baud_is_right: bool,
    bauds_tried: usize,
    noise: usize,
    line: Vec<u8>,
    listening: bool,
    source: Option<u32>,
    simulated: bool,
    /// The last reading, which waits for a line with its SNR.
    held: Option<(Reading, AgentTime)>,
}

impl Lines {
    fn identity(&self) -> Report {
        Report::Identified(Identity {
            driver: KIND.name.into(),
            simulated: self.simulated,
            ..Identity::default()
        })
    }

    fn release(&mut self, out: &mut Output) {
        out.reports.extend(
            self.held
                .take()
                .map(|(reading, at)| Report::Reading { reading, at }),
        );
    }

    fn line(&mut self, now: AgentTime, line: &str, out: &mut Output) {
        if line.contains(EMULATED) && !std::mem::replace(&mut self.simulated, true) {
            out.reports.push(self.identity());
        }
        // Noise may have changed a digit.
        if line.contains(|character: char| {
            character == '\u{fffd}' || character.is_control() && character != '\t'
        }) {
            return;
        }
        if let Some(reading) = read(line, self.pattern.as_ref()) {
            self.baud_is_right = true;
            self.release(out);
            self.held = self.listening.then_some((
                Reading {
                    source: self.source,
                    ..reading
                },
                now,
            ));
        } else if let Some(signal) = self
            .held
            .as_mut()
            .and_then(|(reading, _)| reading.signal.as_mut())
        {
            signal.snr_db = signal
                .snr_db
                .or_else(|| snr(line).filter(|_| self.pattern.is_none()));
        }
    }
}

impl Driver for Lines {
    fn take_options(&mut self, options: &PortOptions) {
        self.pattern = compile(&options.pattern).ok();
        self.baud_is_right = options.baud != 0;
    }

    /// A sketch answers nothing, so an open port is all that can be known.
    fn probe(&mut self, _: AgentTime, out: &mut Output) {
        out.reports.push(self.identity());
    }

    fn configure(&mut self, _: AgentTime, config: &Config, out: &mut Output) {
        self.release(out);
        self.listening = config.radio.is_some();
        self.source = if let Some(Mode::Listen(listen)) = &config.mode {
            listen.source
        } else {
            None
        };
        out.reports.push(Report::Configured(
            config.radio.as_ref().and_then(settings::from_link),
        ));
    }

    fn poll(&mut self, _: AgentTime, out: &mut Output) {
        out.reports.push(Report::Healthy);
    }

    fn receive(&mut self, now: AgentTime, bytes: &[u8], out: &mut Output) {
        for &byte in bytes {
            self.noise += usize::from(!byte.is_ascii_graphic() && !byte.is_ascii_whitespace());
            if byte == b'\n' || byte == b'\r' {
                let line = std::mem::take(&mut self.line);
                if line.len() > 4 * self.noise {
                    self.noise = 0;
                }
                self.line(now, String::from_utf8_lossy(&line).trim(), out);
            } else if self.line.len() < LONGEST_LINE {
                self.line.push(byte);
            }
        }
        if !self.baud_is_right && self.noise >= NOISE_TO_MOVE_ON {
            self.bauds_tried += 1;
            self.noise = 0;
            out.baud = Some(BAUDS[self.bauds_tried % BAUDS.len()]);
        }
    }

    fn deadline(&self) -> Option<AgentTime> {
        self.held.as_ref().map(|(_, at)| *at + SNR_FOLLOWS)
    }

    fn tick(&mut self, now: AgentTime, out: &mut Output) {
        if self.deadline().is_some_and(|deadline| deadline <= now) {
            self.release(out);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The RSSI, SNR and seq of each reading in what a sketch prints.
    fn readings(pattern: &str, text: &str) -> Vec<(f32, Option<f32>, Option<u32>)> {
        let mut driver = Lines {
            listening: true,
            ..Lines::default()
        };
        let mut out = Output::default();
        driver.take_options(&PortOptions {
            pattern: pattern.into(),
            baud: 0,
        });
        driver.receive(AgentTime(0), text.as_bytes(), &mut out);
        driver.tick(AgentTime(1_000_000), &mut out);
        let values = |report| {
            let Report::Reading { reading, .. } = report else {
                return None;
            };
            Some((
                reading.signal?.rssi_dbm?,
                reading.signal?.snr_db,
                reading.seq,
            ))
        };
        out.reports.into_iter().filter_map(values).collect()
    }

    #[test]
    fn common_forms_need_no_pattern() {
        for (text, expected) in [
            (
                "Received packet '48' with RSSI -57\r\n",
                (-57.0, None, Some(48)),
            ),
            (
                "Received packet 'error, RSSI -1' with RSSI -57\n",
                (-57.0, None, None),
            ),
            ("RSSI=-94dBm\n", (-94.0, None, None)),
            (
                "Hello,CRC,DAAB,RSSI,x\nRSSI: -80.5 dBm, SNR: -2.25 dB, CRC OK, FreqErr 12\n",
                (-80.5, Some(-2.25), None),
            ),
            (
                "[SX1262] RSSI:\t\t-61.00 dBm\n[SX1262] SNR:\t\t9.50 dB\n[SX1262] Frequency error:\t3 Hz\n",
                (-61.0, Some(9.5), None),
            ),
            ("{\"rssi\":-70,\"snr\":4}\n", (-70.0, Some(4.0), None)),
        ] {
            assert_eq!(readings("", text), [expected], "{text}");
        }
    }

    #[test]
    fn errors_and_unfinished_lines_are_no_packets() {
        let text = "CRC error, RSSI -120\nRX timeout RSSI=-130dBm\nPacketError RSSI -99\nnoise RSSI -110\nRSSI -\u{1}7\nRSSI -5";
        assert_eq!(readings("", text), []);
    }

    #[test]
    fn a_pattern_names_the_fields() {
        assert_eq!(
            readings(
                r"^(?<seq>\d+);(?<rssi>\S+);(?<snr>\S+)$",
                "7;-88;3.5\nRSSI -1\n"
            ),
            [(-88.0, Some(3.5), Some(7))]
        );
        assert_eq!(
            readings(r"P=(?<rssi>-\d+)", "bad CRC P=-120\nP=-80\n"),
            [(-80.0, None, None)]
        );
        assert!(compile(r"(?<rsi>\d+)").is_err() && compile("(").is_err());
    }
}
