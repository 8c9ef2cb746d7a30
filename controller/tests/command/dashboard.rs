//! What the dashboard draws.

use std::time::Duration;

use ratatui::crossterm::event::KeyCode;
use tidelab::dashboard::Dashboard;

use crate::common::{BENCH, Folder, assert_says, edited, wait_until};

fn screen(dashboard: &Dashboard) -> String {
    dashboard.frame(100, 32).join("\n")
}

fn press(dashboard: &mut Dashboard, keys: &[KeyCode]) {
    keys.iter()
        .for_each(|key| dashboard.press((*key).into(), None));
    dashboard.advance(Duration::ZERO).unwrap();
}

#[test]
fn a_replay_pauses_seeks_and_changes_speed() {
    let folder = Folder::new();
    folder.ok("demo -o demo.tidelab");
    let mut dashboard = Dashboard::open(&folder.path("demo.tidelab"), None).unwrap();
    let end = screen(&dashboard);
    dashboard.rewind();
    assert_says(
        &screen(&dashboard),
        &["SIMULATED", "REPLAY ×750", " 0 packets", "08:00:00"],
    );
    dashboard.advance(Duration::from_secs(24)).unwrap();
    insta::assert_snapshot!("five_hours_in", screen(&dashboard));

    press(&mut dashboard, &[KeyCode::Char(' '), KeyCode::Char('+')]);
    dashboard.advance(Duration::from_secs(5)).unwrap();
    assert_says(&screen(&dashboard), &["PAUSED ×1800", "13:00:00"]);
    press(&mut dashboard, &[KeyCode::Char(' ')]);
    dashboard.advance(Duration::from_secs(2)).unwrap();
    assert_says(&screen(&dashboard), &["14:00:00"]);
    press(&mut dashboard, &[KeyCode::PageUp]);
    assert_says(&screen(&dashboard), &["12:45:29"]);
    dashboard.advance(Duration::from_secs(60)).unwrap();
    assert_eq!(screen(&dashboard), end);

    press(
        &mut dashboard,
        &[KeyCode::Down, KeyCode::Char('x'), KeyCode::Char('m')],
    );
    assert_says(
        &screen(&dashboard),
        &["Signal in dBm, pier → buoy", "375 m", "free-space"],
    );
    for (width, height) in [
        (0, 0),
        (1, 1),
        (12, 3),
        (59, 17),
        (60, 18),
        (80, 24),
        (300, 90),
    ] {
        let frame = dashboard.frame(width, height);
        assert_eq!(frame.len(), usize::from(height));
        assert!(width < 12 || frame[0].contains("SIMULATED"));
    }
}

#[test]
fn a_replay_ends_on_the_figures_of_the_live_view() {
    let plan = edited(
        BENCH,
        &[(
            "count = 20",
            "count = 1500\n[sim]\nshadowing = \"3 dB\"\nloss = 0.2",
        )],
    );
    let folder = Folder::with("plan.toml", plan);
    let run = folder.start("run plan.toml --sim --speed 600 -o run.tidelab", "run.log");
    wait_until("it records", || run.said().contains("Recording to"));
    let mut live = Dashboard::open(&folder.path("run.tidelab"), None).unwrap();
    let mut frames = 0;
    wait_until("it has finished", || {
        live.advance(Duration::ZERO).unwrap();
        frames += usize::from(screen(&live).contains("LIVE"));
        screen(&live).contains(" FINISHED")
    });
    run.exits(0);
    let replay = Dashboard::open(&folder.path("run.tidelab"), None).unwrap();
    assert!(frames > 0);
    // All but the bottom line, where the live view names its file.
    assert_eq!(live.frame(100, 32)[..31], replay.frame(100, 32)[..31]);
    let link = &folder.json("compare run.tidelab")["links"][0];
    let rmse = link["models"]["two-ray"]["rmse_db"].as_f64().unwrap();
    assert_says(
        &screen(&live),
        &[
            &format!("{}/{}", link["received"], link["sent"]),
            &format!("RMSE {rmse:.1} dB"),
        ],
    );
}

#[test]
fn a_log_is_drawn_against_distance() {
    let folder = Folder::with_ready_plans();
    folder.write(
        "log.csv",
        "rssi,distance_m\n-62,300\n-70,600\n-79,1200\n-90,2400\n",
    );
    folder.ok("import log.csv -o log.tidelab --plan survey.toml --tx buoy");
    insta::assert_snapshot!(
        "a_log",
        Dashboard::open(&folder.path("log.tidelab"), None)
            .unwrap()
            .frame(80, 24)
            .join("\n")
    );
}
