//! State folders carried home.

use std::fs;

use nix::sys::signal::Signal;

use crate::common::{assert_says, rows};
use crate::site::{RUN, Site};

#[test]
fn state_folders_complete_a_recording_or_make_it_anew() {
    let mut site = Site::new("tidelab", [true; 2]);
    let run = site.folder.start(RUN, "run.log");
    site.rounds(8);
    drop(run);
    // With no controller, an agent is stopped and started again, and carries on.
    for stopped in [vec![0], vec![0, 1]] {
        site.rounds(8);
        for &station in &stopped {
            let agent = site.agents[station].take().unwrap();
            agent.signal(Signal::SIGTERM);
            assert_says(&agent.exits(0), &["stopped"]);
        }
        if stopped.len() == 1 {
            site.start(0);
        }
    }
    let folder = &site.folder;
    let before = folder.packets("run.tidelab");
    let first = folder.json("import left right -o run.tidelab");
    assert!(
        first["added"].as_u64().unwrap() < first["records"].as_u64().unwrap()
            && folder.packets("run.tidelab") > before + 15
    );
    assert_eq!(folder.json("import right left -o run.tidelab")["added"], 0);

    // The laptop is lost, and one card is mounted whole.
    fs::create_dir_all(folder.path("card/var/lib")).unwrap();
    fs::rename(
        folder.path("left"),
        folder.path("card/var/lib/tidelab-agent"),
    )
    .unwrap();
    assert_says(
        &folder.exits(0, "import right -o new.tidelab").1,
        &["lacks the last record of left-pi"],
    );
    folder.ok("import card -o new.tidelab");
    let readings = |name: &str| {
        let packets = rows(&folder.ok(&format!("export {name}"))).into_iter();
        let received = packets.filter(|row| row["received"] == "true");
        received
            .map(|row| ["tx", "seq", "rssi_dbm", "predicted_dbm"].map(|column| row[column].clone()))
            .collect::<Vec<_>>()
    };
    assert_eq!(readings("new.tidelab"), readings("run.tidelab"));

    folder.ok("demo -o other.tidelab");
    assert_says(
        &folder.fails("import right -o other.tidelab"),
        &["of another campaign"],
    );
    assert_says(
        &folder.fails("import config -o none.tidelab"),
        &["holds no campaign"],
    );
    site.assert_true("run.tidelab");
    site.assert_true("new.tidelab");
}

#[test]
fn a_card_whose_first_spool_files_are_gone_is_still_labelled_simulated() {
    let mut site = Site::new("tidelab", [true, false]);
    let run = site.folder.start(RUN, "run.log");
    site.rounds(8);
    drop(run);
    site.kill(0);
    let campaign = fs::read_dir(site.folder.path("left/campaigns"))
        .unwrap()
        .next()
        .unwrap()
        .unwrap()
        .path();
    // A restart begins a new file, which says again what the radio is only if the radio answers.
    site.unplug(0);
    site.start(0);
    let agent = site.agents[0].take().unwrap();
    agent.signal(Signal::SIGTERM);
    agent.exits(0);
    fs::remove_file(campaign.join("0000000000000000.spool")).unwrap();
    site.folder.ok("import left -o card.tidelab");
    assert_eq!(site.folder.json("compare card.tidelab")["simulated"], true);
}
