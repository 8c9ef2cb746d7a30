//! `compare` and `replay` on ten million packets: a quay and a buoy that ping for nearly six days
//! of tide.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::time::{Duration, Instant};

use serde_json::Value;
use tidelab::dashboard::{Dashboard, View};
use tidelab::recording::Recording;

use super::Outcome;
use super::boards::Terminal;
use super::lab::{Lab, number};
use super::process::{Cost, Process, median, timed};
use super::table::Goal;

/// peers/scores.py has the same link.
const PLAN: &str = "
region = 'none'
site = { tide = 'noaa/9414290' }
radio = { frequency = '868 MHz', power = '14 dBm', bandwidth = '500 kHz' }
nodes.quay = { position = [37.8063, -122.4659], height = '6 m' }
nodes.buoy = { position = [37.8073, -122.4659], height = '3 m', mount = 'floating' }
sim = { shadowing = '3 dB', loss = 0.02 }
[[steps]]
mode = 'ping'
from = 'quay'
every = '100 ms'
";
const SEEKS: i64 = 20;

pub fn run(lab: &mut Lab) -> Outcome {
    let mut costs = Vec::new();
    for (name, rounds) in [
        ("tenth", lab.size(505_100, 1000)),
        ("whole", lab.size(5_051_000, 10_000)),
    ] {
        lab.write("link.toml", &format!("{PLAN}count = {rounds}"))?;
        let run = lab.run(
            &format!("tidelab run link.toml --sim -o {name}.tidelab"),
            "run.out",
        )?;
        let measure = |line: &str, output| {
            median(lab.runs(), || {
                lab.run(&format!("tidelab {line} {name}.tidelab"), output)
            })
        };
        costs.push([
            run,
            measure("compare --json", "scores.json")?,
            measure("replay", "frame.txt")?,
        ]);
    }
    let [run, compare, replay] = costs[1];
    let path = lab.path("whole.tidelab");
    let packets = write_csv(&path, &lab.path("packets.csv"))?;
    lab.run(
        "tidelab tide predict --station noaa/9414290 --from 2024-12-31 --to 2025-01-08 --step 1min",
        "levels.csv",
    )?;
    let (peer, theirs) = lab.python("scores.py packets.csv levels.csv")?;
    check(
        &serde_json::from_str(&lab.read("scores.json")?)?,
        &theirs["links"],
    )?;
    let [first, all] = first_frame(lab)?;
    let [seek, frame] = seek_and_play(&path)?;
    let table = &mut lab.table;
    table.add("packets", packets as f64, "", Goal::None);
    table.add("simulating and recording them", run.cpu, "s", Goal::None);
    table.add(
        "their recording",
        std::fs::metadata(&path)?.len() as f64 / 1e6,
        "MB",
        Goal::None,
    );
    table.add("compare", compare.cpu, "s", Goal::None);
    table.add(
        "pandas and NumPy, whose scores agree",
        peer.cpu,
        "s",
        Goal::None,
    );
    table.add(
        "pandas over compare",
        peer.cpu / compare.cpu,
        "times",
        Goal::AtLeast(5.0),
    );
    table.add(
        "the memory of compare",
        compare.megabytes,
        "MB",
        Goal::AtMost(200.0),
    );
    table.add("that of pandas", peer.megabytes, "MB", Goal::None);
    table.add(
        "replay's first frame on a terminal, by the clock",
        first,
        "s",
        Goal::AtMost(0.3),
    );
    table.add(
        "it has read all packets after, by the clock",
        all,
        "s",
        Goal::None,
    );
    table.add(
        "its last frame printed as text",
        replay.cpu,
        "s",
        Goal::None,
    );
    table.add(
        "the slowest seek, with its frame",
        1e3 * seek,
        "ms",
        Goal::AtMost(50.0),
    );
    table.add(
        "a frame of 160×48 in play, in the slowest view",
        1e3 * frame,
        "ms",
        Goal::AtMost(5.0),
    );
    table.add("the memory of replay", replay.megabytes, "MB", Goal::None);
    for (place, what) in ["simulation", "compare", "replay"].into_iter().enumerate() {
        table.scaling(what, costs[0][place], costs[1][place]);
    }
    Ok(())
}

/// With no more than the sums need, and in the form that pandas reads fastest.
fn write_csv(recording: &Path, table: &Path) -> Outcome<u64> {
    let recording = Recording::open(recording)?;
    let mut file = BufWriter::new(File::create(table)?);
    let mut count = 0;
    let view = recording.view()?;
    let mut written = writeln!(file, "time_us,tx,rssi_dbm,snr_db");
    view.packets(None, |packet| {
        if written.is_ok() && packet.outcome.is_known() && !view.is_preflight(&packet) {
            let [rssi, snr] =
                [packet.rssi, packet.snr].map(|it| it.map_or(String::new(), |it| it.to_string()));
            written = writeln!(
                file,
                "{},{},{rssi},{snr}",
                packet.time.unwrap_or_default().0,
                packet.tx
            );
            count += 1;
        }
        Ok(())
    })?;
    Ok(written.and(file.flush()).map(|()| count)?)
}

/// The peer's earth is flat, which makes a little difference.
fn check(ours: &Value, theirs: &Value) -> Outcome {
    for link in 0..2 {
        for (pointer, theirs) in theirs[link].as_object().ok_or("the peer has no scores")? {
            let ours = number(ours["links"][link].pointer(pointer).unwrap_or(&Value::Null))?;
            let theirs = number(theirs)?;
            if (ours - theirs).abs() > 0.02 {
                return Err(format!("{pointer} is {ours}, and the peer has {theirs}").into());
            }
        }
    }
    Ok(())
}

/// In seconds from the program's start: until it draws, and until it no longer says that it is
/// reading.
fn first_frame(lab: &Lab) -> Outcome<[f64; 2]> {
    let mut terminal = Terminal::open()?;
    let mut command = lab.command("tidelab replay whole.tidelab");
    command
        .stdin(terminal.slave.try_clone()?)
        .stdout(terminal.slave.try_clone()?)
        .env("TERM", "xterm");
    let began = Instant::now();
    let replay = Process::start(&mut command, lab.path("replay.log"))?;
    let mut screen = vt100::Parser::new(48, 160, 0);
    let mut first = None;
    while began.elapsed() < Duration::from_secs(60) {
        screen.process(&terminal.read(10)?);
        let text = screen.screen().contents();
        first = first.or(text.contains("q quit").then(|| began.elapsed()));
        if let Some(first) = first.filter(|_| !text.contains("READING")) {
            return Ok([first, began.elapsed()].map(|time| time.as_secs_f64()));
        }
    }
    Err(format!("replay shows no whole frame:\n{}", replay.said()).into())
}

fn seek_and_play(path: &Path) -> Outcome<[f64; 2]> {
    let mut dashboard = Dashboard::open(path, None)?;
    let recording = Recording::open(path)?;
    let stage = recording
        .view()?
        .stages
        .last()
        .cloned()
        .ok_or("there is no stage")?;
    let at = |part: i64| {
        stage
            .start
            .offset(stage.end.micros_since(stage.start) / SEEKS * part)
    };
    let [mut seek, mut frame] = [0f64; 2];
    // To and fro.
    for time in (0..SEEKS).map(|place| at(place * 7 % SEEKS)) {
        let go = || {
            dashboard.seek(time);
            dashboard.buffer(160, 48)
        };
        seek = seek.max(timed(go)?.1);
    }
    for (view, _) in View::ALL {
        dashboard.open_view(view);
        // Near the end, where there is most to draw. It plays at 10,000 times, so each frame is
        // 1,000 s on.
        dashboard.seek(at(SEEKS - 2));
        let play = || {
            let (drawn, cpu) = timed(|| {
                dashboard
                    .advance(Duration::from_millis(100))
                    .map(|()| dashboard.buffer(160, 48))
            })?;
            Ok(drawn.map(|_| Cost {
                cpu,
                ..Cost::default()
            })?)
        };
        frame = frame.max(median(21, play)?.cpu);
    }
    Ok([seek, frame])
}
