//! A simulated TSCH network: a grid of 100 nodes that hear their eight neighbours, with a gateway
//! in the middle.

use std::fmt::Write;

use serde_json::Value;

use super::Outcome;
use super::lab::{Lab, number};
use super::process::{Cost, median};
use super::table::Goal;

pub fn run(lab: &mut Lab) -> Outcome {
    let seconds = lab.size(600, 120);
    let (short, metrics) = simulate(lab, seconds)?;
    lab.table.add(
        &format!("{seconds} s simulated, recorded and scored"),
        short.cpu,
        "s",
        Goal::None,
    );
    lab.table.add(
        "readings that were due",
        number(&metrics["readings"])?,
        "",
        Goal::None,
    );
    lab.table.add(
        "of them delivered",
        100.0 * number(&metrics["delivery_ratio"])?,
        "%",
        Goal::None,
    );
    lab.table.add(
        "frames received",
        number(&metrics["received"])?,
        "",
        Goal::None,
    );
    if let Some(peer) = lab.peer("tsch", 0)? {
        lab.table.add("the peer", peer.cpu, "s", Goal::None);
        lab.table.add(
            "the peer over tidelab",
            peer.cpu / short.cpu,
            "times",
            Goal::AtLeast(20.0),
        );
    }
    let long = simulate(lab, 10 * seconds)?.0;
    lab.table.add("memory", short.megabytes, "MB", Goal::None);
    lab.table.scaling("simulation", short, long);
    Ok(())
}

fn simulate(lab: &Lab, seconds: u32) -> Outcome<(Cost, Value)> {
    let side = lab.size(10, 3);
    let mut links = String::from("a,b\n");
    let nodes = 0..side * side;
    let gateway = (side - 1) / 2 * (side + 1);
    let mut plan = String::from(
        "region = 'none'\n[radio]\nkind = 'ieee802154'\nfrequency = '2440 MHz'\npower = '0 dBm'\n",
    );
    for node in nodes.clone() {
        // 50 m apart.
        let north = 38.6 + 450e-6 * f64::from(node / side);
        let east = -9.1 + 574e-6 * f64::from(node % side);
        writeln!(
            plan,
            "[nodes.n{node}]\nposition = [{north:.6}, {east:.6}]\nheight = '2 m'"
        )?;
        let is_beside = |other: &u32| {
            (other / side)
                .abs_diff(node / side)
                .max((other % side).abs_diff(node % side))
                == 1
        };
        (0..node)
            .filter(is_beside)
            .try_for_each(|other| writeln!(links, "n{other},n{node}"))?;
    }
    let sources: Vec<_> = nodes
        .filter(|node| *node != gateway)
        .map(|node| format!("n{node}"))
        .collect();
    writeln!(
        plan,
        "[[steps]]\nmode = 'tsch'\ngateways = ['n{gateway}']\nlinks = 'grid.csv'\nduration = '{seconds} s'"
    )?;
    writeln!(
        plan,
        "flows = [{{ from = {sources:?}, every = '60 s' }}]\n[sim]\nchannel = 'disk'\nrange = '80 m'"
    )?;
    lab.write("grid.toml", &plan)
        .and(lab.write("grid.csv", &links))?;
    let cost = median(lab.runs(), || {
        let _ = std::fs::remove_file(lab.path("grid.tidelab"));
        lab.run(
            "tidelab run grid.toml --sim --json -o grid.tidelab",
            "grid.json",
        )
    })?;
    Ok((
        cost,
        serde_json::from_str::<Value>(&lab.read("grid.json")?)?["steps"][0]["metrics"].take(),
    ))
}
