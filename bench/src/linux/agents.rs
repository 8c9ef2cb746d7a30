//! What an agent costs at a LoRa campaign's pace, and a hundred of them on one controller.

use std::fmt::Write;
use std::time::{Duration, Instant};

use serde_json::Value;
use tidelab::plan::Plan;
use tidelab_sim::emulators::for_driver;
use tidelab_sim::rig::Rig;

use super::Outcome;
use super::lab::{Lab, number};
use super::pipeline::{Load, measure, start_agent};
use super::table::Goal;

const DRIVERS: [&str; 4] = ["rnode", "rak3172", "wio-e5", "tidelab"];

pub fn run(lab: &mut Lab) -> Outcome {
    four_nodes(lab)?;
    let agents = lab.size(100, 4);
    let load = Load {
        agents,
        ports: agents,
        rounds: lab.size(300, 10),
        pace: Some(Duration::from_millis(100)),
    };
    let measured = measure(lab, "fleet", &load)?;
    let late = measured.seconds - 0.1 * f64::from(load.rounds);
    lab.table.add(
        &format!("records from {agents} agents, none of them lost"),
        load.records() as f64,
        "",
        Goal::None,
    );
    lab.table.add(
        "the last was committed after, by the clock",
        late,
        "s",
        Goal::None,
    );
    lab.table.add(
        "the controller, for the whole campaign",
        measured.controller.cpu,
        "s",
        Goal::None,
    );
    lab.table.add(
        "the controller's memory",
        measured.controller.megabytes,
        "MB",
        Goal::None,
    );
    Ok(())
}

/// One asks the three others in turn, and each hears all.
fn four_nodes(lab: &mut Lab) -> Outcome {
    let began = Instant::now();
    let (agent, address) = start_agent(lab, "four")?;
    let plan = |ports: &dyn Fn(usize) -> String| -> Outcome<String> {
        let mut plan = format!(
            "region = 'none'\n[radio]\nfrequency = '868 MHz'\npower = '14 dBm'\n[agents]\npi = '{address}'\n"
        );
        for (node, driver) in DRIVERS.iter().enumerate() {
            let port = ports(node);
            let place = format!("position = [38.6, -9.100{node}]\nheight = '2 m'");
            writeln!(
                plan,
                "[nodes.n{node}]\ndriver = '{driver}'\nport = {port:?}\nagent = 'pi'\n{place}"
            )?;
        }
        Ok(plan
            + &format!(
                "[[steps]]\nmode = 'ping'\nfrom = 'n0'\nevery = '3 s'\ncount = {}",
                lab.size(20, 1)
            ))
    };
    lab.write("four.toml", &plan(&|node| format!("/dev/ttyUSB{node}"))?)?;
    let devices = DRIVERS
        .into_iter()
        .map(for_driver)
        .collect::<Option<Vec<_>>>()
        .ok_or("an emulator is missing")?;
    let rig = Rig::start(Plan::load(&lab.path("four.toml"))?.world(1)?, &devices)?;
    lab.write(
        "four.toml",
        &plan(&|node| rig.port(node).unwrap_or_default().display().to_string())?,
    )?;
    lab.run(
        "tidelab run four.toml --headless --json -o four.tidelab",
        "four.json",
    )?;
    let cost = agent.interrupt()?;
    let result = serde_json::from_str::<Value>(&lab.read("four.json")?)?;
    let share = 100.0 * cost.cpu / began.elapsed().as_secs_f64();
    let received = number(&result["steps"][0]["metrics"]["received"])?;
    if received != lab.size(120.0, 6.0) {
        return Err(format!("only {received} packets arrived").into());
    }
    lab.table.add(
        "an agent with four LoRa nodes, and two packets a second",
        share,
        "% of a core",
        Goal::AtMost(1.0),
    );
    lab.table
        .add("its memory", cost.megabytes, "MB", Goal::AtMost(20.0));
    Ok(())
}
